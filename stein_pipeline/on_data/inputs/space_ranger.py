"""Space Ranger's folder: a matrix of features by barcodes, and the spots' positions.

The files' names may have a prefix, as they have in GEO.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.sparse import csc_array

from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs.hdf5 import is_hdf5, read_hdf5
from stein_pipeline.on_data.inputs.section import LATTICE, Section
from stein_pipeline.readers.cells.labels import check_distinct, listed
from stein_pipeline.readers.cells.pages import split
from stein_pipeline.readers.choices import NO_CHOICES
from stein_pipeline.readers.formats.files import open_file, table_in
from stein_pipeline.readers.formats.matrix_market import read_matrix_market
from stein_pipeline.readers.formats.streaming import stream_matrix_market
from stein_pipeline.readers.formats.table import Table

POSITIONS = ["barcode", "in_tissue", *LATTICE, "pxl_row_in_fullres", "pxl_col_in_fullres"]
VISIUM_HD = (
    "is from Visium HD, whose positions are in Parquet, which is not read. Save those of one size "
    "of bin as CSV, and give that table as the places, with that size's folder as the values."
)
_MATRICES = (
    "*filtered_feature_bc_matrix.h5",
    "*filtered_feature_bc_matrix/*matrix.mtx*",
    "*matrix.mtx*",
    "*raw_feature_bc_matrix.h5",
    "*raw_feature_bc_matrix/*matrix.mtx*",
    "*.h5",
)


def read_folder(folder: Path) -> Section:
    """The section in a folder. Without positions, it can serve only as values."""
    if (folder / "outs").is_dir():
        folder /= "outs"
    if (folder / "binned_outputs").is_dir():
        raise InputError(f"{folder}: {VISIUM_HD}")
    path = _only_file(folder, *_MATRICES)
    if path is None:
        raise InputError(
            f"{folder}: is a folder, but has no filtered_feature_bc_matrix of Space Ranger's."
        )
    section = read_hdf5(path) if is_hdf5(path) else read_labelled_market(path)
    if section is None:
        raise InputError(f"{path}: needs barcodes.tsv and features.tsv beside it.")
    positions = _only_file(folder, "*spatial/*tissue_positions*.csv*", "*tissue_positions*.csv*")
    if positions:
        return _with_positions(section, positions)
    if any(folder.glob("*spatial/*tissue_positions.parquet")):
        return replace(section, why_no_positions=VISIUM_HD)
    return section


def _only_file(folder: Path, *patterns: str) -> Path | None:
    """The file that fits the first pattern to fit any. Copies under two names count as one."""
    for pattern in patterns:
        found = sorted(x for x in folder.glob(pattern) if not x.name.startswith("."))
        stems = {str(x).removesuffix(".gz").replace("_list.csv", ".csv") for x in found}
        if len(stems) > 1:
            names = listed(x.name for x in found)
            raise InputError(
                f"{folder}: holds several sections: {names}. Give each its own folder."
            )
        if found:
            return found[0]
    return None


def read_labelled_market(path: Path) -> Section | None:
    """The section in a `matrix.mtx`, or None unless its barcodes and features lie beside it."""
    prefix, found, _ = path.name.rpartition("matrix.mtx")

    def rows_beside(*stems: str) -> list[list[str]]:
        for name in (f"{prefix}{stem}.tsv{end}" for stem in stems for end in (".gz", "")):
            if (path.parent / name).is_file():
                file = open_file(path.parent / name, NO_CHOICES)
                return [row.cells for row in split(file.text, file.name, "\t").rows]
        return []

    barcodes = rows_beside("barcodes") if found else []
    if not barcodes:
        return None
    features = rows_beside("features", "genes")
    if not features:
        raise InputError(f"{path}: has barcodes beside it, but no features.tsv or genes.tsv.")
    matrix = stream_matrix_market(path)
    matrix = matrix or read_matrix_market(open_file(path, NO_CHOICES).text, str(path), False)
    values = matrix.values
    if values.shape != (len(barcodes), len(features)) or len(barcodes) == len(features):
        values = values.T  # 10x has a row for each gene
    section = Section(
        csc_array(values),
        [row[0] for row in barcodes],
        [row[:2][-1] for row in features],
        str(path),
        "Matrix Market, with its barcodes and features",
        [row[0] for row in features],
    )
    return section.with_only_genes([row[2] if len(row) > 2 else "" for row in features])


def read_positions(path: Path) -> Table:
    """The table of the spots' positions. Before Space Ranger 2 it had no header."""
    file = open_file(path, NO_CHOICES)
    if "in_tissue" in file.text[:1000]:
        return table_in(file, POSITIONS[1:2])
    table = table_in(file, [str(k + 1) for k in range(len(POSITIONS))])
    if len(table.header) != len(POSITIONS) or any(table.header):
        raise InputError(f"{path}: must have the columns {listed(POSITIONS)}.")
    return replace(table, header=POSITIONS)


def _with_positions(section: Section, path: Path) -> Section:
    """The section with its spots' positions, and without the spots that lie off the tissue."""
    table = read_positions(path)
    check_distinct(table.columns[0], table.name)
    row_of = {barcode: k for k, barcode in enumerate(table.columns[0])}
    if lacking := [spot for spot in section.spots if spot not in row_of]:
        raise InputError(f"{path}: has no position for {listed(lacking)} of {section.name}.")
    rows = np.array([row_of[spot] for spot in section.spots])
    data = {title: table.numbers(table.find(title))[rows] for title in POSITIONS[1:]}
    points = np.column_stack([data[title] for title in POSITIONS[-2:]])
    columns = {title: values.copy for title, values in data.items()}
    section = section.noting(f"The positions are from {path}, by barcode.")
    return replace(section, points=points, columns=dict(columns)).on_the_tissue()
