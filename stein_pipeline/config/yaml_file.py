"""YAML as people type it: 1e4 and 10_000 are numbers, 1:00:00 and `no` are text."""

import re
from pathlib import Path
from typing import Any

import yaml

from stein_pipeline.errors import InputError
from stein_pipeline.readers.text import read_text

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
    text = read_text(path, MOST_BYTES).replace("\u00a0", " ")  # as pasted from a web page
    try:
        depth = 0
        for event in yaml.parse(text, _Parser):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > DEEPEST:
                raise InputError(f"{path}: is nested more than {DEEPEST} levels deep.")
        root = yaml.compose(text, _Parser)
    except yaml.MarkedYAMLError as error:
        mark, opened = error.problem_mark, error.context_mark
        line = mark.line + 1 if mark else 1
        within = f" ({error.context} from line {opened.line + 1})" if opened else ""
        tabs = (
            " Indent with spaces, not tabs."
            if "\t" in "".join(text.split("\n")[line - 1 : line])
            else ""
        )
        raise InputError(
            f"{path}, line {line}: broken YAML: {error.problem}{within}.{tabs}"
        ) from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: broken YAML: {' '.join(str(error).split())}") from None
    return None if root is None else _Builder(path).build(root, 0)


_Parser = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


class _Builder:
    """Plain values from nodes. It counts them, as aliases can multiply without bound."""

    def __init__(self, path: Path) -> None:
        self.path, self.count = path, 0

    def fail(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")

    def build(self, node: yaml.Node, depth: int) -> Any:
        self.count += 1
        if self.count > MOST_VALUES or depth > DEEPEST:
            limits = f"{MOST_VALUES:,} values or {DEEPEST} levels"
            raise self.fail(node, f"the file, with its aliases expanded, passes {limits}.")
        if not re.fullmatch(r"tag:yaml.org,2002:(str|seq|map|int|float)", node.tag):
            raise self.fail(node, f"the tag {node.tag} is not supported.")
        if isinstance(node, yaml.ScalarNode):
            if node.style:
                return node.value
            value = number(node.value)
            return _WORDS.get(node.value.lower(), node.value) if value is None else value
        if isinstance(node, yaml.SequenceNode):
            self.check_commas(node)
            return [self.build(item, depth + 1) for item in node.value]
        own, merged = {}, dict[str, Any]()
        for key, item in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise self.fail(key, "a key must be a plain word.")
            if key.value in own:
                raise self.fail(key, f"the key '{key.value}' is given twice.")
            value = self.build(item, depth + 1)
            if key.value != "<<":
                own[key.value] = value
                continue
            for part in value if isinstance(value, list) else [value]:
                if not isinstance(part, dict):
                    raise self.fail(key, "only mappings can be merged with <<.")
                merged = part | merged
        return merged | own

    def check_commas(self, node: yaml.Node) -> None:
        """[1,000] would be read as 1 and 0."""
        for item in node.value[1:] if getattr(node, "flow_style", False) else []:
            if (
                isinstance(item.value, str)
                and not item.style
                and re.fullmatch(r"0\d\d", item.value)
            ):
                raise self.fail(
                    item,
                    "write numbers without commas, as 10000, 10_000 or 1e4. If this is text, "
                    "put it in quotes.",
                )
