"""Many columns of values on a map's regions, from a table, an array or a section."""

import re
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array, issparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs import hdf5, space_ranger
from stein_pipeline.on_data.inputs.keys import NO_KEY, find_key, unlabelled_warnings, with_labels
from stein_pipeline.on_data.inputs.section import Section
from stein_pipeline.on_data.inputs.wide import stream_counts
from stein_pipeline.readers.cells.codes import without_codes
from stein_pipeline.readers.cells.labels import clean, loose_form
from stein_pipeline.readers.cells.numbers import is_value, is_whole
from stein_pipeline.readers.choices import Choices
from stein_pipeline.readers.formats.files import is_path, open_file, table_in
from stein_pipeline.readers.formats.header import are_mostly_labels
from stein_pipeline.readers.formats.in_memory import as_labels, floats, frame_columns
from stein_pipeline.readers.formats.labelled import Labelled, skipped_remark
from stein_pipeline.readers.formats.matrix_market import is_matrix_market, read_matrix_market
from stein_pipeline.readers.formats.streaming import stream_matrix_market
from stein_pipeline.readers.formats.table import ROW_NAMES, Table
from stein_pipeline.readers.limits import check_cells


@dataclass(frozen=True)
class Columns:
    """Many columns of values on one map. Each is made dense only when it is asked for."""

    names: Sequence[Any]
    numbers: Callable[[int], Array]  # a column's values; it may refuse that column
    rows: Labelled  # each row's number, under its label
    other_names: Sequence[str] = ()  # by which a column may be asked for too
    is_section: bool = False

    def find(self, wanted: str) -> int:
        """The index of the one column that has this name, or this number from 1 if none has one."""
        is_named = not isinstance(self.names, range)
        titles = as_labels(self.names) if is_named else [""] * len(self.names)
        table = Table(self.rows.name, "", titles, [])
        if not table.matches(wanted) and wanted in self.other_names:
            return self.other_names.index(wanted)
        return table.find(wanted)


def open_section(source: Any) -> Section | None:
    """The section that a folder, an HDF5 file, a labelled matrix or an AnnData holds, or None."""
    if isinstance(source, Section):
        return source
    if hdf5.is_anndata(source):
        return hdf5.section_of_anndata(source)
    if not is_path(source):
        return None
    path = Path(source)
    if path.name.lower().endswith((".h5ad.gz", ".h5.gz")):
        raise InputError(f"{path}: is a gzipped HDF5 file. Unpack it first, as with gunzip.")
    with suppress(OSError):  # the reader of plain files will say what is wrong with it
        if path.is_dir():
            return space_ranger.read_folder(path)
        if hdf5.is_hdf5(path):
            return hdf5.read_hdf5(path)
    return space_ranger.read_labelled_market(path)


def open_values(
    source: Any, weights: Labelled, wanted: Sequence[str], choices: Choices, most_rows: int | None
) -> Any:
    """A path's `Section`, `Table` or `Labelled` array; or else the object that was given."""
    labels = weights.labels or []
    if section := open_section(source):
        return section
    if hasattr(source, "iloc") and source.ndim == 2:
        sides = as_labels(source.columns), [as_labels(source.index)]
        return source.T if _is_on_its_side(*sides, weights) else source
    if not is_path(source):
        return source
    path = Path(source)
    if streamed := stream_matrix_market(path):
        return streamed
    if section := stream_counts(path, labels):
        return section
    file = open_file(path, choices, most_rows)
    if is_matrix_market(file.text):
        values = read_matrix_market(file.text, file.name, square=False).values
        return Labelled(values, None, file.name, f"an array in Matrix Market{file.wrapping}")
    if file.array is not None:
        check_cells(max(file.array.shape, default=0), file.name)  # its columns are read singly
        return Labelled(file.array, None, file.name, f"an array{file.wrapping}")
    table = table_in(file, wanted, labels)
    if _is_on_its_side(table.header, table.columns[:3], weights):
        return _section_of_table(table, labels)
    return table


def _is_on_its_side(titles: list[str], first_columns: list[list[str]], weights: Labelled) -> bool:
    """Whether a table names the regions in its header, and not in one of its first columns."""
    labels = weights.labels or []
    if not (weights.named and are_mostly_labels(titles, labels)):
        return False
    return not any(are_mostly_labels(column, labels) for column in first_columns)


def _section_of_table(table: Table, labels: Collection[str]) -> Section:
    """The section in a table that has a column for each region, after those that name its rows."""
    known = set(map(loose_form, labels))
    start = next(k for k, title in enumerate(table.header) if loose_form(title) in known)
    # A column of numbers before the first known region is a region that the map lacks.
    while start > 1 and all(map(is_value, table.columns[start - 1])):
        start -= 1
    texts = table.columns[:start] or [[str(k + 1) for k in range(len(table.columns[0]))]]
    values = np.array([table.numbers(k) for k in range(start, len(table.header))])
    return Section(
        csc_array(values),
        table.header[start:],
        texts[0],
        table.name,
        f"{table.format} with a column for each region",
        texts[1] if len(texts) > 1 else (),
        [*skipped_remark(table.skipped), *table.remarks],
    )


def as_columns(
    opened: Any, weights: Labelled, id: str | None, missing: Sequence[str] = ()
) -> Columns:
    """Every column but the key of what `open_values` gave, on the map of these weights."""
    if isinstance(opened, Section):
        return _columns_of_section(opened, id, missing)
    if isinstance(opened, Table):
        if len(opened.columns) == 1 and re.search("[,;| ]", "".join(opened.columns[0])):
            raise InputError(
                f"{opened.name}: could be one column or several. A table needs a header that is "
                "not only numbers, and rows of one length. For one column, leave out --all-columns."
            )
        return _columns_of_table(opened, weights, id)
    if isinstance(opened, Labelled):
        n = weights.n + weights.unnamed
        if opened.values.ndim == 2 and opened.values.shape[1] == n != opened.values.shape[0]:
            kind = f"{opened.format} with a column for each region"
            opened = replace(opened, values=opened.values.T, format=kind)
        return _columns_of_array(opened, weights, id, missing)
    kind = "an array" if isinstance(opened, np.ndarray) else f"a {type(opened).__name__}"
    if hasattr(opened, "dims") and hasattr(opened, "to_pandas"):
        opened = opened.to_pandas()
    if hasattr(opened, "iloc"):
        frame = opened.to_frame() if opened.ndim == 1 else opened
        table = replace(_table_of_wide_frame(frame, kind, weights, id), missing=missing)
        return _columns_of_table(table, weights, id, [None, *frame.columns])
    return _columns_of_array(Labelled(opened, None, "values", kind), weights, id, missing)


def _columns_of_section(section: Section, id: str | None, missing: Sequence[str]) -> Columns:
    """A section's genes, under the barcodes of its spots."""
    labels = None if id == NO_KEY else section.spots
    remarks = [f"It has {len(section.genes):,} columns of values.", *section.remarks]
    numbers = np.arange(float(len(section.spots)))
    rows = Labelled(numbers, labels, section.name, section.format, remarks)
    reader = _column_reader(section.values, section.name, missing)
    return Columns(section.distinct_genes, reader, rows, section.gene_ids, is_section=True)


def _columns_of_array(
    array: Labelled, weights: Labelled, id: str | None, missing: Sequence[str]
) -> Columns:
    """The columns of a dense or sparse array that has a row for each region, in their order."""
    name = array.name
    values = array.values
    if not issparse(values) and getattr(values, "dtype", np.dtype(object)).kind not in "fiub":
        values = floats(values, name)
    values = values.reshape(-1, 1) if values.ndim == 1 else values
    if id not in (None, NO_KEY):
        raise InputError(f"{name}: its columns have no names, so it has no column '{id}'.")
    n = weights.n + weights.unnamed
    if values.ndim != 2 or values.shape[0] != n or not values.shape[1]:
        advice = " Transpose it." if values.shape[1:] == (n,) else ""
        raise InputError(
            f"{name}: must have a row for each of the {n:,} regions, and some columns, but has "
            f"the shape {values.shape}.{advice}"
        )
    warnings = unlabelled_warnings(name, weights, id)
    rows = Labelled(np.arange(float(n)), None, name, array.format, warnings=warnings)
    return Columns(range(values.shape[1]), _column_reader(values, name, missing), rows)


def _column_reader(values: Any, name: str, missing: Sequence[str]) -> Callable[[int], Array]:
    """What gives one column of a dense or sparse matrix as floats, with NaN for the codes."""
    if not issparse(values):
        return lambda k: without_codes(floats(values[:, k], name).ravel(), missing)
    by_column = csc_array(values)
    floats(by_column.data[:1], name)  # which refuses complex numbers

    def dense_column(k: int) -> Array:
        part = slice(by_column.indptr[k], by_column.indptr[k + 1])
        data = by_column.data[part].astype(float)
        column = np.bincount(by_column.indices[part], data, values.shape[0])
        return without_codes(column.astype(float), missing)

    return dense_column


def rows_of_table(table: Table, values: Array) -> Labelled:
    """A value for each of a table's rows, with the account of how that table was read."""
    about = table.name, table.format, table.remarks, table.warnings
    return Labelled(values, None, *about, skipped=table.skipped)


def _table_of_wide_frame(frame: Any, kind: str, weights: Labelled, id: str | None) -> Table:
    """A DataFrame as a table that has text only for the columns that might be its key."""
    header, series = frame_columns(frame)
    stated = {clean(x).casefold() for x in (id, weights.key) if x}

    def text_if_key(k: int) -> list[str]:
        """Column k as text, or [] if it cannot be the key: thousands of columns would take long."""
        if k and header[k].casefold() not in stated and series[k].dtype.kind in "fiub":
            sample = series[k].to_numpy()[:50]
            if not weights.labels or (sample % 1 > 0).any() or 2 * len(set(sample)) < len(sample):
                return []
        return as_labels(series[k])

    def column_as_floats(k: int) -> Array:
        plain = isinstance(series[k].dtype, np.dtype) and series[k].dtype.kind in "fiub"
        return series[k].to_numpy(dtype=float) if plain else floats(series[k], "the column")

    columns = [text_if_key(k) for k in range(len(series))]
    return Table("values", kind, header, columns, column_as_floats)


def _columns_of_table(
    table: Table, weights: Labelled, id: str | None, frame_names: Sequence[Any] = ()
) -> Columns:
    """A table's columns but its key and its row names. A DataFrame's keep their `frame_names`."""
    known = set(map(loose_form, weights.labels or []))
    stated = {k for title in (id, weights.key) if title for k in table.matches(str(title))}
    maybe = [k for k, x in enumerate(table.columns) if k in stated or _may_be_key(x, known)]
    candidates = replace(
        table, header=[table.header[k] for k in maybe], columns=[table.columns[k] for k in maybe]
    )
    if id not in (None, NO_KEY):
        table.find(str(id))  # its refusal offers all the columns
    key = find_key(candidates, weights, None, id)
    key_index = None if key.column is None else maybe[key.column]
    start = 1 if frame_names or table.header[0] == ROW_NAMES else 0
    tested = [k for k in range(start, len(table.header)) if k != key_index]
    if not tested:
        raise InputError(f"{table.name}: has no column of values.")
    rows = rows_of_table(table, np.arange(float(len(table.columns[0]))))
    return Columns(
        [frame_names[k] if frame_names else table.title(k) for k in tested],
        lambda k: table.numbers(tested[k]),
        with_labels(rows, candidates, weights, key),
    )


def _may_be_key(column: list[str], known: set[str]) -> bool:
    """Whether a column starts with mostly distinct entries that are words or known labels."""
    sample = set(column[:50])
    if 2 * len(sample) <= len(column[:50]):
        return False
    if not all(map(is_value, sample)):
        return True
    codes = any(is_whole(loose_form(x)) for x in sample)  # the map's may come further down
    return bool(known) and not known.isdisjoint(map(loose_form, column if codes else sample))
