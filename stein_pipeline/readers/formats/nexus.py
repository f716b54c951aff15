"""The DISTANCES block of NEXUS (Maddison, Swofford and Maddison, 1997)."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, groupby, pairwise
from typing import NamedTuple, cast

import numpy as np

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.labels import check_distinct, clean, listed
from stein_pipeline.readers.cells.numbers import is_whole
from stein_pipeline.readers.cells.pages import SPACES, Page, Row
from stein_pipeline.readers.choices import pick
from stein_pipeline.readers.formats.labelled import Half, Labelled, Shape
from stein_pipeline.readers.limits import check_cells, check_rows

_TOKEN = re.compile(r"'(?:[^']|'')*'|\"[^\"]*\"|[;=]|[^\s;=]+")
_BRACKET = re.compile(r"[\[\]]")
_BRACKET_OR_QUOTED = re.compile(r"[\[\]]|(?<!\w)'(?:[^'\n]|'')*'")
_COMMANDS = {"dimensions", "format", "taxlabels", "matrix", "title", "link", "blockid"}
_COMMANDS |= {"taxinfo", "displaylabels", "varmatrix"}  # SplitsTree's, which change no distance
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
        """A command's `key=value` parts in lower case, with "" as the value of a bare `key`."""
        text = " ".join(token.text for token in self.commands.get(command, [])).lower()
        return dict(re.findall(r"([^\s=]+)(?: = ([^\s=]+))?", text))

    @property
    def title(self) -> str:
        words = [token.text for token in self.commands.get("title", [])]
        return " ".join(words) or f"from line {self.line}"


def read_nexus(text: str, name: str, wanted: str | None) -> Labelled:
    """The matrix in the wanted DISTANCES block of a NEXUS text, or in its only one."""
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


def without_comments(text: str, name: str, quotes: bool) -> str:
    """The text without its comments in square brackets, which may nest, but with their line ends.

    With `quotes`, a bracket within a quoted word opens no comment.
    """
    outside = _BRACKET_OR_QUOTED if quotes else _BRACKET
    parts = []
    depth = start = position = 0  # `start` is that of the present comment, or stretch of text
    while found := (_BRACKET if depth else outside).search(text, position):
        position = found.end()
        if found[0] == "[":
            if not depth:
                parts.append(text[start : found.start()])
                start = found.start()
            depth += 1
        elif found[0] == "]" and depth:
            depth -= 1
            if not depth:
                parts.append("\n" * text.count("\n", start, position) or " ")
                start = position
    if depth:
        line = text.count("\n", 0, start) + 1
        raise InputError(f"{name}, line {line}: this comment is never closed with a ']'.")
    return "".join([*parts, text[start:]])


def with_missing_marked(rows: list[Row], settings: dict[str, str]) -> list[Row]:
    """The rows with "?" for the symbol that the settings declare to mean a missing value."""
    symbol = settings.get("missing", "?")
    return [Row(x.line, ["?" if c.lower() == symbol else c for c in x.cells]) for x in rows]


def _ntax(block: Block, name: str) -> int | None:
    """The number of taxa that a block declares, if it does."""
    count = block.settings("dimensions").get("ntax")
    if count is not None and not is_whole(count):
        raise InputError(f"{name}, line {block.line}: NTAX is {count!r}, and no count.")
    return None if count is None else int(count)


def _commands(text: str, name: str) -> Iterator[list[Token]]:
    """The words of each command, without their quotes and the closing semicolon."""
    command: list[Token] = []
    count = 0
    for line, words in enumerate(without_comments(text, name, quotes=True).split("\n"), 1):
        for word in _TOKEN.findall(words):
            if word == ";":
                if command:
                    yield command
                command = []
            elif count or word.lower() != "#nexus":
                quoted = len(word) > 1 and word[0] == word[-1] and word[0] in "'\""
                command.append(Token(line, word[1:-1].replace("''", "'") if quoted else word))
            count += 1
            check_cells(count, name)
    if [token.text.lower() for token in command] not in ([], ["end"]):
        raise InputError(f"{name}, line {command[0].line}: this command never ends with a ';'.")
    if command:
        yield command


def _blocks(text: str, name: str) -> Iterator[Block]:
    """Each block from BEGIN to END. Only TAXA and DISTANCES keep their commands."""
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
            if word in block.commands or word not in _COMMANDS:
                raise InputError(f"{name}, line {line}: did not expect {first!r} in this block.")
            block.commands[word] = rest
    if block:
        raise InputError(f"{name}, line {block.line}: this block has no END.")


def _matrix(page: Page, block: Block, n: int, known: list[str]) -> Labelled:
    """The matrix of n taxa in a DISTANCES block. `known` holds the TAXLABELS, if any."""
    settings = block.settings("format")
    place = f"{page.name}, line {block.line}"
    half = settings.get("triangle", "lower")
    if set(settings) - _FORMAT or half not in ("lower", "upper", "both"):
        strange = listed(set(settings) - _FORMAT or [half])
        raise InputError(f"{place}: this block's FORMAT has {strange}, which is not understood.")
    if settings.get("labels", "") not in ("", "left", "yes", "no"):
        raise InputError(f"{place}: LABELS={settings['labels']} is not understood.")

    def is_on(option: str) -> bool:
        return f"no{option}" not in settings and settings.get(option) != "no"

    shape = Shape(cast(Half, half), is_on("diagonal"))
    tokens = block.commands.get("matrix", [])
    named = is_on("labels")
    skip = 1 if named else 0
    lengths = [skip + size for size in shape.sizes(n)]
    if named and settings.get("interleave", "no") != "no":
        rows = _interleaved_rows(tokens)
    else:
        rows = _cut_into_rows(tokens, lengths, place, shape)
    if [len(row.cells) for row in rows] != lengths:
        raise InputError(f"{place}: its rows are not those of a {shape} of {n} taxa.")
    labels = [_taxon(page, row, known) for row in rows] if named else known or None
    if labels and len(labels) != n:
        raise InputError(f"{place}: {n} of {len(known)} taxa have rows, which are not named.")
    values = shape.fill(page.numbers(with_missing_marked(rows, settings), skip), n)
    reordered = known and labels != [x for x in known if x in set(labels or [])]
    if reordered and len(np.unique(values.diagonal())) > 1:
        raise InputError(f"{place}: its rows are not in the order of TAXLABELS, or of its columns.")
    return Labelled(values, labels, page.name, f"NEXUS, {shape}", shape.remarks)


def _cut_into_rows(tokens: list[Token], lengths: list[int], place: str, shape: Shape) -> list[Row]:
    """The entries of a MATRIX as rows of these lengths, wherever its lines end."""
    if len(tokens) != sum(lengths):
        raise InputError(
            f"{place}: a {shape} of {len(lengths)} taxa has {sum(lengths)} entries, "
            f"but this block's MATRIX has {len(tokens)}."
        )
    written = list(Counter(token.line for token in tokens).values())
    expected = [length for length in lengths if length]
    if written != expected and written[::-1] == expected:
        raise InputError(f"{place}: its FORMAT makes it a {shape}, but its lines show the other.")
    rows = []
    for start, end in pairwise(accumulate(lengths, initial=0)):
        line = tokens[min(start, len(tokens) - 1)].line
        rows.append(Row(line, [token.text for token in tokens[start:end]]))
    return rows


def _interleaved_rows(tokens: list[Token]) -> list[Row]:
    """The rows of a MATRIX in which each line begins with a taxon, and adds to its row."""
    rows: dict[str, Row] = {}
    for line, words in groupby(tokens, lambda token: token.line):
        label, *values = (token.text for token in words)
        rows.setdefault(label, Row(line, [label])).cells.extend(values)
    return list(rows.values())


def _taxon(page: Page, row: Row, known: list[str]) -> str:
    """The known taxon that a row names: in any case, with _ for a space, or by its number."""
    label = clean(row.cells[0])
    if not known or label in known:
        return label
    folded = [x.replace("_", " ").lower() for x in (label, *known)]
    if folded[0] in folded[1:]:
        return known[folded[1:].index(folded[0])]
    if is_whole(label) and 1 <= int(label) <= len(known):
        return known[int(label) - 1]
    raise page.refusal(row, f"{label!r} is not among the TAXLABELS.")
