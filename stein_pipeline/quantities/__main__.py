"""Writes docs/variables.md."""

from stein_pipeline.quantities.declaration import Group
from stein_pipeline.quantities.variables import VARIABLES

HEAD = """# The cube's variables

Each has the grid's axes as dimensions, and then any that are listed here. A second kind is the one
for a fitted model of your own. [The method](method.md) explains the kinds. This page is written by
`python -m stein_pipeline.quantities`.

"""


def reference() -> str:
    """The page of the manual that lists the cube's variables, as Markdown."""
    rows = [("Variable", "Group", "Extra dims", "Kind", "Meaning", "Equation"), ("---",) * 6]
    for v in sorted(VARIABLES.values(), key=lambda v: list(Group).index(v.group)):
        kinds = "; ".join(dict.fromkeys((v.kind, v.kind_for(is_fitted=True))))
        meaning = v.long_name.replace("|", "\\|")
        equation = "" if v.equation == "none" else v.equation
        rows.append((f"`{v.name}`", v.group, ", ".join(v.dims), kinds, meaning, equation))
    return HEAD + "".join(f"| {' | '.join(row)} |\n" for row in rows)


if __name__ == "__main__":
    print(reference(), end="")
