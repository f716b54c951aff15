"""Large maps stay sparse, and what would be too large is refused."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pytest
import writers
from scipy import sparse
from six_sites import B, frame, rows

import stein_pipeline as sp
from stein_pipeline.readers.matrices import as_matrix, as_weights


@pytest.mark.slow
@pytest.mark.parametrize("name", ["w.gal", "w.gwt", "w.mtx", "w.npz", "w.csv"])
def test_weights_stay_sparse(save, name):
    n = 30_000
    links = [(k, (k + step) % n) for k in range(n) for step in (1, -1)]
    ring = sparse.csr_array((np.ones(2 * n), tuple(np.transpose(links))))
    file = io.BytesIO()
    sparse.save_npz(file, ring)
    path = save(
        {
            "w.gal": f"{n}\n" + "".join(f"{k} 2\n{(k + 1) % n} {(k - 1) % n}\n" for k in range(n)),
            "w.gwt": f"{n}\n" + "".join(f"{i} {j} 1\n" for i, j in links),
            "w.mtx": f"%%MatrixMarket matrix coordinate pattern general\n{n} {n} {2 * n}\n"
            + "".join(f"{i + 1} {j + 1}\n" for i, j in links),
            "w.npz": file.getvalue(),
            "w.csv": "".join(f"{i},{j}\n" for i, j in links),
        }[name],
        name,
    )
    found = as_weights(path, "").values
    assert found.nnz == 2 * n and (found != ring).nnz == 0
    with pytest.raises(sp.InputError, match="30,000 rows"):
        as_matrix(path, "")


def bomb(kind):
    file, zeros = io.BytesIO(), bytes(10**7)
    if kind == "gzip":
        return gzip.compress(zeros) * 300
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("[Content_Types].xml", "")
        with archive.open("xl/sharedStrings.xml", "w") as member:
            for _ in range(50):
                member.write(zeros)
    declared = (5 * 10**8).to_bytes(4, "little")
    return file.getvalue().replace(declared, b"d\0\0\0" if kind == "lying" else declared)


@pytest.mark.parametrize(
    ("kind", "message", "megabytes"),
    [
        ("gzip", "limit of 200 MB", 450),
        ("zip", "limit of 200 MB", 220),
        ("lying", "not a whole", 220),
    ],
)
def test_what_expands_past_the_limit_is_refused_in_bounded_memory(save, kind, message, megabytes):
    path = save(bomb(kind))
    tracemalloc.start()
    try:
        with pytest.raises(sp.InputError, match=message):
            as_matrix(path, "")
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def test_a_sheet_with_a_cell_far_away_is_not_filled_in(save):
    members = zipfile.ZipFile(io.BytesIO(writers.workbook(s=rows(frame(B)))))
    members = {name: members.read(name) for name in members.namelist()}
    far = b'<row r="2000000000"><c r="A2000000000"><v>1</v></c></row></sheetData>'
    sheet = "xl/worksheets/sheet1.xml"
    members[sheet] = members[sheet].replace(b"</sheetData>", far)
    with pytest.raises(sp.InputError, match="past the last"):
        as_matrix(save(writers.archive(members)), "")
