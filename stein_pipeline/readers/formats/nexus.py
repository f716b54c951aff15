"""The DISTANCES block of NEXUS (Maddison, Swofford and Maddison, 1997)."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.brackets import without_comments
from stein_pipeline.readers.cells import SPACES, Page, Row
from stein_pipeline.readers.choices import pick
from stein_pipeline.readers.labelled import Labelled
from stein_pipeline.readers.labels import check_distinct, listed
from stein_pipeline.readers.limits import check_cells, check_rows
from stein_pipeline.readers.numbers import is_whole
from stein_pipeline.readers.shapes import Half, Shape
from stein_pipeline.readers.text import clean

_TOKEN = re.compile(r"'(?:[^']|'')*'|\"[^\"]*\"|[;=]|[^\s;=]+")
_FORMAT = {"triangle", "diagonal", "nodiagonal", "labels", "nolabels", "missing", "interleave"}


class Token(NamedTuple):
    line: int
    text: str


@dataclass
class Block:
    kind: str
    line: int
    commands: dict[str, list[Token]] = field(default_factory=dict)

    def settings(self, command: str) -> dict[str, str]:
        """A command's `key` and `key=value` parts."""
        text = " ".join(token.text for token in self.commands.get(command, [])).lower()
        return dict(re.findall(r"([^\s=]+)(?: = ([^\s=]+))?", text))

    @property
    def title(self) -> str:
        words = [token.text for token in self.commands.get("title", [])]
        return " ".join(words) or f"from line {self.line}"


def read_nexus(text: str, name: str, wanted: str | None) -> Labelled:
    blocks = list(_blocks(text, name))
    matrices = [block for block in blocks if block.kind == "distances"]
    if not matrices:
        kinds = listed(block.kind.upper() for block in blocks)
        raise InputError(f"{name}: has no DISTANCES block. Its blocks: {kinds}.")
    block = matrices[pick(name, "matrices", [x.title for x in matrices], "matrix", wanted)]
    taxa = [x for x in blocks[: blocks.index(block)] if x.kind == "taxa"]
    source = block if "taxlabels" in block.commands or len(taxa) != 1 else taxa[0]
    known = [clean(token.text) for token in source.commands.get("taxlabels", [])]
    check_distinct(known, name)
    if known and _ntax(source, name) not in (None, len(known)):
        raise InputError(
            f"{name}, line {source.line}: NTAX is {_ntax(source, name)}, "
            f"but TAXLABELS has {len(known)} names."
        )
    n = _ntax(block, name) or len(known) or _ntax(source, name)
    if not n:
        raise InputError(f"{name}, line {block.line}: neither NTAX nor TAXLABELS counts the taxa.")
    check_rows(n, name)
    matrix = _matrix(Page(name, SPACES, []), block, n, known)
    others = [x.kind.upper() for x in blocks if x is not block and x is not source]
    return matrix.noting(f"Skipped the blocks {listed(others)}.") if others else matrix


def _ntax(block: Block, name: str) -> int | None:
    count = block.settings("dimensions").get("ntax")
    if count is not None and not is_whole(count):
        raise InputError(f"{name}, line {block.line}: NTAX is {count!r}, and no count.")
    return None if count is None else int(count)


def _commands(text: str, name: str) -> Iterator[list[Token]]:
    command, count = list[Token](), 0
    for line, words in enumerate(without_comments(text, name, quotes=True).split("\n"), 1):
        for word in _TOKEN.findall(words):
            if word == ";":
                yield from [command] if command else []
                command = []
            elif count or word.lower() != "#nexus":
                quoted = len(word) > 1 and word[0] == word[-1] and word[0] in "'\""
                command.append(Token(line, word[1:-1].replace("''", "'") if quoted else word))
            check_cells(count := count + 1, name)
    if [token.text.lower() for token in command] not in ([], ["end"]):
        raise InputError(f"{name}, line {command[0].line}: this command never ends with a ';'.")
    yield from [command] if command else []


def _blocks(text: str, name: str) -> Iterator[Block]:
    block = None
    for (line, first), *rest in _commands(text, name):
        word = first.lower()
        if block is None:
            if word != "begin" or len(rest) != 1:
                raise InputError(f"{name}, line {line}: expected BEGIN, but found {first!r}.")
            block = Block(rest[0].text.lower(), line)
        elif word in ("end", "endblock") and not rest:
            yield block
            block = None
        elif block.kind in ("taxa", "distances"):
            allowed = ("dimensions", "format", "taxlabels", "matrix", "title", "link", "blockid")
            if word in block.commands or word not in (*allowed, "taxinfo"):
                raise InputError(f"{name}, line {line}: did not expect {first!r} in this block.")
            block.commands[word] = rest
    if block:
        raise InputError(f"{name}, line {block.line}: this block has no END.")


def _matrix(page: Page, block: Block, n: int, known: list[str]) -> Labelled:
    settings, place = block.settings("format"), f"{page.name}, line {block.line}"
    half = settings.get("triangle", "lower")
    if set(settings) - _FORMAT or half not in ("lower", "upper", "both"):
        strange = listed(set(settings) - _FORMAT or [half])
        raise InputError(f"{place}: this block's FORMAT has {strange}, which is not understood.")
    if settings.get("labels", "") not in ("", "left", "yes", "no"):
        raise InputError(f"{place}: LABELS={settings['labels']} is not understood.")

    def has(option: str) -> bool:
        return f"no{option}" not in settings and settings.get(option) != "no"

    shape, tokens = Shape(cast(Half, half), has("diagonal")), block.commands.get("matrix", [])
    sizes, named = shape.sizes(n), has("labels")
    if named and settings.get("interleave", "no") != "no":
        rows = _interleaved(tokens)
    else:
        rows = _in_turn(tokens, [size + named for size in sizes], place, shape)
    if [len(row.cells) - named for row in rows] != sizes:
        raise InputError(f"{place}: its rows are not those of a {shape} of {n} taxa.")
    labels = [_taxon(page, row, known) for row in rows] if named else known or None
    if labels and len(labels) != n:
        raise InputError(f"{place}: {n} of {len(known)} taxa have rows, which are not named.")
    missing = settings.get("missing", "?")
    rows = [Row(x.line, ["?" if c.lower() == missing else c for c in x.cells]) for x in rows]
    values = shape.fill(page.numbers(rows, [named] * n), n)
    reordered = known and labels != [x for x in known if x in set(labels or [])]
    if reordered and len(np.unique(values.diagonal())) > 1:
        raise InputError(f"{place}: its rows are not in the order of TAXLABELS, or of its columns.")
    return Labelled(values, labels, page.name, f"NEXUS, {shape}", shape.remarks)


def _in_turn(tokens: list[Token], lengths: list[int], place: str, shape: Shape) -> list[Row]:
    if len(tokens) != sum(lengths):
        raise InputError(
            f"{place}: a {shape} of {len(lengths)} taxa has {sum(lengths)} entries, "
            f"but this block's MATRIX has {len(tokens)}."
        )
    written = list(Counter(token.line for token in tokens).values())
    if written != list(filter(None, lengths)) and written[::-1] == list(filter(None, lengths)):
        raise InputError(f"{place}: its FORMAT makes it a {shape}, but its lines show the other.")
    rows, start = [], 0
    for length in lengths:
        line = tokens[min(start, len(tokens) - 1)].line
        rows.append(Row(line, [token.text for token in tokens[start : start + length]]))
        start += length
    return rows


def _interleaved(tokens: list[Token]) -> list[Row]:
    """Each line begins with a taxon, and adds to its row."""
    rows, line, label = dict[str, Row](), 0, ""
    for token in tokens:
        if token.line != line:
            line, label = token
            rows.setdefault(label, Row(line, [label]))
        else:
            rows[label].cells.append(token.text)
    return list(rows.values())


def _taxon(page: Page, row: Row, known: list[str]) -> str:
    """NEXUS ignores case, takes _ for a space, and lets a taxon's number stand for it."""
    label = clean(row.cells[0])
    if not known or label in known:
        return label
    folded = [x.replace("_", " ").lower() for x in (label, *known)]
    if folded[0] in folded[1:]:
        return known[folded[1:].index(folded[0])]
    if is_whole(label) and 1 <= int(label) <= len(known):
        return known[int(label) - 1]
    raise InputError(f"{page.at(row)}: {label!r} is not among the TAXLABELS.")
