"""Follow a page of the manual in the working folder, as a reader would.

Usage: python manual.py PAGE [--update]

Each block of `sh` or `python` is run, the latter in one namespace for the page. A block whose first
line is a comment with a file's name is saved as that file instead. A block of `text` holds what the
block before it prints, with "..." for any part that is left out. `--update` writes those outputs
into the page, but for the ones that leave something out.
"""

import doctest
import io
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "config/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
NOT_CODE = ("math", "{eval-rst}")
FILE_NAME = re.compile(r"# (\S+\.(py|yaml)|Snakefile)\n")
# Another feature release may draw other random numbers.
HAS_PINNED_NUMPY = f"numpy=={np.__version__.rpartition('.')[0]}." in (
    (ROOT / "constraints.txt").read_text()
)


def has_code(page):
    return any(language not in NOT_CODE for language, _ in BLOCK.findall(page.read_text()))


def is_run_by_ci(line):
    """Whether a command is one of CI's own steps, which a test cannot run within itself."""
    command = line.partition("#")[0].strip()
    return command in (ROOT / ".ci/run").read_text().splitlines()


def output_of(language, code, names):
    if name := FILE_NAME.match(code):
        Path(name[1]).write_text(code)
        return ""
    if language == "python":
        with redirect_stdout(io.StringIO()) as printed:
            exec(code, names)
        return printed.getvalue()
    assert language == "sh", f"no test runs this block:\n{code}"
    script = "\n".join(line for line in code.splitlines() if not is_run_by_ci(line))
    done = subprocess.run(["sh", "-ec", script], capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, f"{code}\n{done.stdout}{done.stderr}"
    return done.stdout  # progress is on the other stream, and depends on the machine's speed


def agrees(shown, printed):
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    return doctest.OutputChecker().check_output(shown, printed, flags)


def follow(page, update=False):
    names, printed, faults = {"__name__": "manual"}, None, []

    def visit(block):
        nonlocal printed
        language, code = block.groups()
        if language in NOT_CODE:
            return block[0]
        if language != "text":
            printed = output_of(language, code, names)
            return block[0]
        assert printed is not None, f"no block prints this:\n{code}"
        output, printed = printed, None
        if update and "..." not in code:
            lines = (line.rstrip() for line in output.strip("\n").splitlines())
            return "```text\n" + "\n".join(lines) + "\n```"
        if HAS_PINNED_NUMPY and not agrees(code, output):
            faults.append(f"{page} shows\n{code}\nbut the run printed\n{output}")
        return block[0]

    text = BLOCK.sub(visit, page.read_text())
    if update:
        page.write_text(text)
    assert not faults, "\n".join(faults)


if __name__ == "__main__":
    sys.path.insert(0, "")  # as in a reader's own session
    follow(Path(sys.argv[1]), update="--update" in sys.argv)
