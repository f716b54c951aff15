"""YAML as people type it: 1e4 and 10_000 are numbers, 1:00:00 and `no` are text."""

import re
from pathlib import Path
from typing import Any

import yaml

from stein_pipeline.errors import InputError
from stein_pipeline.readers.cells.text import read_text

MOST_BYTES, MOST_VALUES, DEEPEST = 10**6, 300_000, 20
_NUMBER = re.compile(r"[-+]?(\d+(_\d+)*\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}


def number(text: str) -> int | float | None:
    """The number that the text spells, if any."""
    if not _NUMBER.fullmatch(text) or len(text) > 100:
        return None
    if re.match(r"0\d", text):  # an account such as 0042 keeps its zeros
        return None
    return int(text) if text.lstrip("+-").replace("_", "").isdecimal() else float(text)


def read_yaml(path: Path) -> Any:
    """The plain values in a YAML file. Any fault is an InputError that names its line."""
    text = read_text(path, MOST_BYTES).replace("\u00a0", " ")  # as pasted from a web page
    try:
        depth = 0
        for event in yaml.parse(text, _Parser):
            if isinstance(event, yaml.CollectionStartEvent):
                depth += 1
            elif isinstance(event, yaml.CollectionEndEvent):
                depth -= 1
            if depth > DEEPEST:
                raise InputError(f"{path}: is nested more than {DEEPEST} levels deep.")
        root = yaml.compose(text, _Parser)
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        line = mark.line + 1 if mark else 1
        within = f" ({error.context} from line {opened.line + 1})" if opened else ""
        message = f"{path}, line {line}: broken YAML: {error.problem}{within}."
        if "\t" in "".join(text.split("\n")[line - 1 : line]):
            message += " Indent with spaces, not tabs."
        raise InputError(message) from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: broken YAML: {' '.join(str(error).split())}") from None
    return None if root is None else _Builder(path).build(root, 0)


_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _Builder:
    """Builds plain values from YAML's nodes. It counts them, as aliases multiply without bound."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.count = 0

    def error_at(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: yaml.Node, depth: int) -> Any:
        """The number, text, list or mapping that a node at this depth of nesting stands for."""
        self.count += 1
        if self.count > MOST_VALUES or depth > DEEPEST:
            limits = f"{MOST_VALUES:,} values or {DEEPEST} levels"
            raise self.error_at(node, f"the file, with its aliases expanded, passes {limits}.")
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map|int|float)", node.tag):
            raise self.error_at(node, f"the tag {node.tag} is not supported.")
        if isinstance(node, yaml.ScalarNode):
            if node.style:
                return node.value
            value = number(node.value)
            return _WORDS.get(node.value.lower(), node.value) if value is None else value
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node)
            return [self.build(item, depth + 1) for item in node.value]
        return self.build_mapping(node, depth)

    def build_mapping(self, node: yaml.Node, depth: int) -> dict[str, Any]:
        """The mapping that a node stands for. Its own keys override those merged with <<."""
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.error_at(key, "a key must be a plain word.")
            if key.value in own:
                raise self.error_at(key, f"the key '{key.value}' is given twice.")
            value = self.build(item, depth + 1)
            if key.value != "<<":
                own[key.value] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise self.error_at(key, "only mappings can be merged with <<.")
                merged = part | merged
        return merged | own

    def check_commas(self, node: yaml.Node) -> None:
        """Refuse a list such as [1,000], which would be read as 1 and 0."""
        if not getattr(node, "flow_style", False):
            return
        for item in node.value[1:]:
            is_bare = isinstance(item.value, str) and not item.style
            if is_bare and re.fullmatch(r"0\d\d", item.value):
                raise self.error_at(
                    item,
                    "write numbers without commas, as 10000, 10_000 or 1e4. If this is text, "
                    "put it in quotes.",
                )
