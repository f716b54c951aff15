"""Writes docs/reference/variables.md."""

from stein_pipeline.quantities.declaration import Group
from stein_pipeline.quantities.variables import VARIABLES

HEAD = """# The cube's variables

Each variable has the grid's axes as dimensions, and then any that are listed here. Its kind says
[how far it can be trusted](../method/estimates.md#guarantees-and-estimates). Where two kinds are
listed, the second holds for a model of your own that is fitted to a sample. Numbers in brackets are
equations of [the paper](bibliography.md).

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
