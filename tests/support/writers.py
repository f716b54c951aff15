"""A matrix written in each format, from the format's own description and without the readers."""

import gzip
import io
import struct
import zipfile
from dataclasses import dataclass
from functools import partial

import numpy as np
import openpyxl
from scipy.io import mmwrite
from scipy.sparse import coo_array

WORDS = ["Ash", "Birch", "Cedar", "Elm", "Fir", "Oak", "Pine", "Yew", "Lime", "Åre", "Holly", "Box"]
KEYWORDS = ["end", "matrix", "BEGIN", "NA", "Inf", "None", "format", "title", "from", "id"]


def labels_of(rng, n, kind):
    pool = {
        "words": WORDS,
        "numbers": [str(x) for x in rng.choice(np.arange(1, 3000), 12, replace=False)],
        "counting": [str(k) for k in range(1, n + 1)],
        "spaces": [f"{a} {b}" for a, b in zip(WORDS, WORDS[::-1], strict=True)],
        "numbered": [f"Site {k}" for k in range(1, 13)],
        "keywords": KEYWORDS[: n // 2 + 1] + WORDS[: n - n // 2 - 1],
        "mixed": ["7", "12", "Site 3", "New York", "x_1", "a-b", *WORDS[: max(n - 4, 3)]],
    }[kind]
    return pool if kind == "counting" else [str(x) for x in rng.choice(pool, n, replace=False)]


KINDS = ["words", "numbers", "counting", "spaces", "numbered", "keywords", "mixed"]


def distances(rng, n, whole):
    x = np.tril(rng.integers(1, 90, (n, n)) if whole else rng.integers(1, 9000, (n, n)) / 1000, -1)
    return (x + x.T).astype(float)


@dataclass
class Written:
    """Lines of cells, so that a test can change a line or a cell."""

    lines: list
    separator: str = " "
    labelled: bool = True

    @property
    def text(self):
        return "".join(self.separator.join(cells) + "\n" for cells in self.lines)


def row_of(x, i, half, diagonal, fill=None):
    def held(j):
        return diagonal if i == j else half == "both" or (j < i) == (half == "lower")

    cells = [f"{x[i, j]:g}" if held(j) else fill for j in range(len(x))]
    return [cell for cell in cells if cell is not None]


def grid(x, labels, separator, half, diagonal, fill, header, names):
    shown = [f'"{a}"' if separator == " " and " " in a else a for a in labels]
    lines = [[""] * (names and separator != " ") + shown] * header
    lines += [[shown[i]] * names + row_of(x, i, half, diagonal, fill) for i in range(len(x))]
    return Written(lines, separator, header or names)


def phylip(x, labels, half, diagonal, wrap):
    lines = [[f"{len(x):5}"]]
    for i, label in enumerate(labels):
        row = row_of(x, i, half, diagonal)
        lines.append([f"{label:10}", *row[:wrap]])
        lines += [["", *row[k : k + wrap]] for k in range(wrap, len(row), wrap)]
    return Written(lines)


def nexus(x, labels, half, diagonal, names, interleave=False):
    shown = [f"'{a}'" if " " in a else a for a in labels]
    options = [f"triangle={half}", *["nodiagonal"] * (not diagonal), *["nolabels"] * (not names)]
    rows = [[shown[i]] * names + row_of(x, i, half, diagonal) for i in range(len(x))]
    if interleave:
        rows = [row[:4] for row in rows] + [[row[0], *row[4:]] for row in rows if row[4:]]
    lines = [["#NEXUS"], ["begin", "taxa;"], ["dimensions", f"ntax={len(x)};"]]
    lines += [["taxlabels", *shown, ";"], ["end;"], ["[a [nested] comment; isn't it]"]]
    lines += [["begin", "distances;"], ["format", *options, *["interleave"] * interleave, ";"]]
    return Written([*lines, ["matrix"], *rows, [";"], ["end;"]])


def mega(x, labels, half):
    word = {"lower": "LowerLeft", "upper": "UpperRight"}[half]
    lines = [["#mega"], ["!Title:", "test;"]]
    lines += [["!Format", "DataType=Distance", f"DataFormat={word}", f"NTaxa={len(x)};"]]
    lines += [[f"[{k}]", f"#{a.replace(' ', '_')}"] for k, a in enumerate(labels, 1)]
    return Written(lines + [[f"[{i + 1}]", *row_of(x, i, half, False)] for i in range(len(x))])


def r_dist(x, labels, columns):
    lines, n = [], len(x)
    for start in range(0, n - 1, columns):
        block = range(start, min(start + columns, n - 1))
        lines.append(["   ", *(labels[j] for j in block)])
        lines += [[labels[i], *(f"{x[i, j]:g}" for j in block if j < i)] for i in range(1, n)]
    return Written(lines)


def pairs(x, labels, separator, header, both):
    n = len(x)
    rows = [
        [labels[i], labels[j], f"{x[i, j]:g}"] for i in range(n) for j in range(n if both else i)
    ]
    return Written([["a", "b", "distance"]] * header + rows, separator)


def matrix_market(x, labels, sparse):
    file = io.BytesIO()
    mmwrite(file, coo_array(x) if sparse else x)
    return Written([line.split() for line in file.getvalue().decode().splitlines()], " ", False)


def gal(x, labels):
    shown = [a.replace(" ", "_") for a in labels]
    lines = [["0", str(len(x)), "layer", "key"]]
    for i, label in enumerate(shown):
        lines += [[label, str(np.count_nonzero(x[i]))], [shown[j] for j in np.flatnonzero(x[i])]]
    return Written(lines)


def gwt(x, labels):
    shown = [a.replace(" ", "_") for a in labels]
    links = [[shown[i], shown[j], f"{x[i, j]:g}"] for i, j in np.argwhere(x)]
    return Written([["0", str(len(x)), "layer", "key"], *links])


def _matrix_writers():
    found = {}
    for half in ("both", "lower", "upper"):
        for diagonal in (True, False):
            shape = {"half": half, "diagonal": diagonal}
            name = f"{half}{'' if diagonal else ' without a diagonal'}"
            for separator, fill in ((",", ""), ("\t", "NA"), (" ", None), (",", None), (";", "0")):
                if half == "both" and fill is None and not diagonal:
                    continue
                for header, names in ((True, True), (False, True), (True, False), (False, False)):
                    key = f"{name}, {separator!r}, {fill!r}{', header' * header}{', names' * names}"
                    found[key] = partial(
                        grid, separator=separator, fill=fill, header=header, names=names, **shape
                    )
            for names in (True, False):
                found[f"NEXUS {name}{', names' * names}"] = partial(nexus, names=names, **shape)
            if half != "both" or diagonal:
                found[f"PHYLIP {name}"] = partial(phylip, wrap=99, **shape)
                found[f"PHYLIP {name}, wrapped"] = partial(phylip, wrap=3, **shape)
        found[f"NEXUS {half}, interleaved"] = partial(
            nexus, half=half, diagonal=True, names=True, interleave=True
        )
    return found | {
        "MEGA lower": partial(mega, half="lower"),
        "MEGA upper": partial(mega, half="upper"),
        "R's dist": partial(r_dist, columns=99),
        "R's dist, wrapped": partial(r_dist, columns=3),
        "pairs": partial(pairs, separator="\t", header=False, both=False),
        "pairs, header": partial(pairs, separator=",", header=True, both=False),
        "pairs, both ways": partial(pairs, separator=",", header=True, both=True),
        "Matrix Market array": partial(matrix_market, sparse=False),
        "Matrix Market coordinates": partial(matrix_market, sparse=True),
    }


MATRIX_WRITERS = _matrix_writers()


def workbook(**sheets):
    """Each sheet is rows of cells. What looks like a number is stored as one."""

    def typed(cell):
        try:
            return float(cell) if np.isfinite(float(cell)) else cell
        except ValueError:
            return cell or None

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([typed(cell) for cell in row])
    book.save(file)
    return file.getvalue()


def archive(members):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, content in members.items():
            zipped.writestr(name, content)
    return file.getvalue()


def gzipped(text):
    return gzip.compress(text.encode(), mtime=0)


def dbase(fields, records, encoding="utf-8"):
    """`fields` are (name, type, width, decimals); a record starts with its flag, a space or *."""
    length = 1 + sum(width for _, _, width, _ in fields)
    head = struct.pack("<4BIHH20x", 3, 124, 1, 1, len(records), 33 + 32 * len(fields), length)
    head += b"".join(struct.pack("<11sc4xBB14x", a.encode(), b.encode(), *c) for a, b, *c in fields)
    body = b"".join(
        flag.encode()
        + b"".join(x.encode(encoding).rjust(f[2]) for x, f in zip(cells, fields, strict=True))
        for flag, *cells in records
    )
    return head + b"\r" + body + b"\x1a"
