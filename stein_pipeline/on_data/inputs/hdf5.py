"""Sections in HDF5, read by h5py: AnnData's `.h5ad`, and 10x Genomics' matrix of features.

Only what a test needs is read, so a file's layers and images take no memory.
"""

import re
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from stein_pipeline.arrays import Array
from stein_pipeline.errors import InputError
from stein_pipeline.on_data.inputs.section import Section, check_size
from stein_pipeline.readers.cells.labels import clean
from stein_pipeline.readers.cells.large_files import refusing_damage
from stein_pipeline.readers.formats.in_memory import as_labels, floats
from stein_pipeline.readers.formats.numpy_files import check_indices
from stein_pipeline.readers.limits import MOST_COUNTS, check_count, check_links

MAGIC = b"\x89HDF\r\n\x1a\n"
POINTS, LINKS = "spatial", "spatial_connectivities"  # as Scanpy and Squidpy call them
IS_SINGLE = "is_single"  # CELLxGENE's flag, which lies among the slides' names
SECOND_NAMES = ("gene_ids", "feature_name")  # of a gene, in Scanpy's files and in CELLxGENE's
FEATURE_TYPES = "feature_types"
_GROUP = re.compile(r"(library|sample|batch|slide)(_?id)?", re.I)  # titles that may name slides


def is_hdf5(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC or path.suffix.lower() in (".h5", ".h5ad")


def read_hdf5(path: Path) -> Section:
    """The section in an `.h5ad` file, or in a matrix from Space Ranger or Cell Ranger."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            f"{path}: reading HDF5 needs h5py. Install it, or the extra stein-pipeline[sections]."
        ) from None
    refusal = f"{path}: is no whole .h5ad file or 10x matrix"
    # A damaged file can fail anywhere in h5py or SciPy.
    with refusing_damage(refusal), h5py.File(path, "r") as file:
        return _anndata(file, str(path)) if "obs" in file else _ten_x(file, str(path))


def is_anndata(source: Any) -> bool:
    return all(hasattr(source, part) for part in ("obs_names", "var_names", "obsm", "X"))


def section_of_anndata(data: Any) -> Section:
    """The section in an AnnData object."""
    name = "the AnnData"
    if data.X is None:
        raise InputError(f"{name}: has no X.")
    X = data.X.to_memory() if hasattr(data.X, "to_memory") else data.X
    about_slides = data.uns.get(POINTS, {})
    section = Section(
        sparse.csc_array(X if sparse.issparse(X) else _widened(np.asarray(X))),
        as_labels(data.obs_names),
        as_labels(data.var_names),
        name,
        "its X",
        next((as_labels(data.var[x]) for x in SECOND_NAMES if x in data.var), ()),
        points=floats(data.obsm[POINTS], name) if POINTS in data.obsm else None,
        links=data.obsp.get(LINKS),
        slides=len(set(about_slides) - {IS_SINGLE}),
        is_joined=IS_SINGLE in about_slides and not about_slides[IS_SINGLE],
        groups={x: len(set(as_labels(data.obs[x]))) for x in data.obs if _GROUP.fullmatch(str(x))},
        columns={str(x): partial(floats, data.obs[x], f"obs['{x}']") for x in data.obs},
    )
    if FEATURE_TYPES in data.var:
        section = section.with_only_genes(as_labels(data.var[FEATURE_TYPES]))
    return section.on_the_tissue()


def _anndata(file: Any, name: str) -> Section:
    """The section in an open `.h5ad` file."""
    if "X" not in file:
        raise InputError(f"{name}: has no X.")
    spots, genes = _shape(file["X"])
    check_size(spots, genes, file["X/data"].size if _is_group(file["X"]) else 0, name)
    obs, var = _columns(file["obs"]), _columns(file["var"])
    places = _columns(file["obsm"]) if "obsm" in file else {}
    links = file.get(f"obsp/{LINKS}")
    if links is not None and _is_group(links):
        check_links(links["data"].size, name)
    numeric = {title: x for title, node in obs.items() if (x := _numbers(node)) is not None}
    about_slides = file.get(f"uns/{POINTS}", {})
    section = Section(
        sparse.csc_array(_matrix(file["X"], name)),
        _index(file["obs"]),
        _index(file["var"]),
        name,
        "AnnData, its X",
        next((_texts(var[title]) for title in SECOND_NAMES if title in var), ()),
        points=_points(places[POINTS]) if POINTS in places else None,
        links=None if links is None else _matrix(links, name),
        slides=len(set(about_slides) - {IS_SINGLE}),
        is_joined=IS_SINGLE in about_slides and not about_slides[IS_SINGLE][()],
        groups={title: len(set(_texts(x))) for title, x in obs.items() if _GROUP.fullmatch(title)},
        columns={title: partial(np.asarray, x, dtype=float) for title, x in numeric.items()},
    )
    if FEATURE_TYPES in var:
        section = section.with_only_genes(_texts(var[FEATURE_TYPES]))
    return section.on_the_tissue()


def _ten_x(file: Any, name: str) -> Section:
    """The section in 10x's file. Before Cell Ranger 3, its one group had a genome's name."""
    groups = ["matrix"] if "matrix" in file else list(file)
    if len(groups) != 1 or "indptr" not in file[groups[0]]:
        raise InputError(f"{name}: is HDF5, but no .h5ad file and no 10x matrix of one genome.")
    group = file[groups[0]]
    genes, spots = map(int, group["shape"][()])
    check_size(spots, genes, group["data"].size, name)
    is_old = "features" not in group
    names, ids = ("gene_names", "genes") if is_old else ("features/name", "features/id")
    section = Section(
        sparse.csc_array(_compressed(sparse.csr_array, group, (spots, genes))),
        _texts(group["barcodes"]),
        _texts(group[names]),
        name,
        "10x's HDF5",
        _texts(group[ids]),
    )
    return section if is_old else section.with_only_genes(_texts(group["features/feature_type"]))


def _is_group(node: Any) -> bool:
    return not hasattr(node, "dtype")


def _categories(node: Any) -> tuple[Any, Any] | None:
    """A categorical column's categories and codes. In AnnData 0.7, the codes refer to those."""
    if _is_group(node):
        return (node["categories"], node["codes"]) if "categories" in node else None
    if "categories" in getattr(node, "attrs", ()):
        return node.file[node.attrs["categories"]], node
    return None


def _numbers(node: Any) -> Array | None:
    """A column of numbers, stored as they are, with a mask, or as categories; or else None."""
    if parts := _categories(node):
        categories, codes = parts
        with suppress(ValueError):
            numbers = np.array([*map(float, _texts(categories)), np.nan])
            return np.asarray(numbers[codes[()]])  # a missing one has the code −1
        return None
    if _is_group(node):
        values = _numbers(node["values"]) if "mask" in node else None
        return None if values is None else np.where(node["mask"][()], np.nan, values)
    return node[()] if node.dtype.kind in "fiub" and node.ndim == 1 else None


def _columns(frame: Any) -> dict[str, Any]:
    """A frame's columns by their names. Before AnnData 0.7, a frame was one array of records."""
    return dict(frame) if _is_group(frame) else {x: frame[x] for x in frame.dtype.names}


def _index(frame: Any) -> list[str]:
    title = frame.attrs["_index"] if _is_group(frame) else frame.dtype.names[0]
    return _texts(frame[title])


def _texts(node: Any) -> list[str]:
    """An array of strings, whether it is stored as it is, with a mask, or as categories."""
    if parts := _categories(node):
        categories, codes = parts
        texts = [*_texts(categories), ""]  # a missing one has the code −1
        return [texts[k] for k in codes[()]]
    values = node["values"][()] if _is_group(node) else node[()]
    return [clean(x.decode() if isinstance(x, bytes) else x) for x in values]


def _points(node: Any) -> Array:
    """Coordinates that are stored as an array, or as a frame."""
    if _is_group(node):
        return np.column_stack([node[x][()] for x in node.attrs["column-order"]]).astype(float)
    return np.asarray(node[()], dtype=float)


def _shape(node: Any) -> tuple[int, int]:
    stored = node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    rows, columns = stored if _is_group(node) else node.shape
    return int(rows), int(columns)


def _matrix(node: Any, name: str) -> Any:
    """One of AnnData's matrices as a sparse one. A dense one is read some rows at a time."""
    rows, columns = _shape(node)
    if _is_group(node):
        kind = str(node.attrs.get("encoding-type", node.attrs.get("h5sparse_format")))
        by = sparse.csc_array if kind in ("csc", "csc_matrix") else sparse.csr_array
        return _compressed(by, node, (rows, columns))
    check_count(rows * columns, MOST_COUNTS, "stored values", name)
    step = 1 + 2**22 // max(columns, 1)
    parts = (_widened(node[k : k + step]) for k in range(0, rows, step))
    return sparse.vstack([sparse.csr_array(part) for part in parts])


def _widened(values: Array) -> Array:
    """The values, in single precision if they are in half, which SciPy's sparse arrays lack."""
    return values.astype(np.float32) if values.dtype == np.float16 else values


def _compressed(kind: Any, group: Any, shape: tuple[int, int]) -> Any:
    """A matrix in compressed rows or columns, checked because compiled code trusts its indices."""
    matrix = kind((_widened(group["data"][()]), group["indices"][()], group["indptr"][()]), shape)
    check_indices(matrix)
    return matrix
