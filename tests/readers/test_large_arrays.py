"""An array of bytes takes eight times the memory as floats, so its size is checked before that."""

import tracemalloc

import numpy as np
import pytest

import stein_pipeline as sp
from stein_pipeline.readers.matrices import _four_way_array, as_weights

RING = np.roll(np.eye(5), 1, axis=0)


@pytest.fixture
def peak_bytes():
    tracemalloc.start()
    yield lambda: tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()


@pytest.mark.parametrize(
    ("shape", "read", "message"),
    [
        ((10_001, 10_001), lambda path: sp.mantel(path, path), "10,001 rows"),
        ((10_001 * 5000,), lambda path: sp.mantel(path, path), "10,001 rows"),
        ((10**4, 5000), lambda path: sp.mantel(path, path), "must be square"),
        ((7000, 7000), lambda path: as_weights(path, "w"), "20,000,000 links"),
        ((5 * 10**7,), lambda path: sp.read_column(path, "1"), "10,000,000 cells"),
        ((5 * 10**7,), lambda path: sp.moran(RING, path), "10,000,000 cells"),
        ((2 * 10**7, 2), lambda path: sp.moran(path, np.arange(5), radius=1), "10,000,000 cells"),
        ((80, 80, 80, 80), _four_way_array, "80 rows"),
    ],
)
def test_an_array_past_a_limit_is_refused_as_it_is(tmp_path, peak_bytes, shape, read, message):
    path = tmp_path / "bytes.npy"
    np.save(path, np.ones(shape, np.uint8))
    with pytest.raises(sp.InputError, match=message):
        read(path)
    assert peak_bytes() < 5 * path.stat().st_size
    path.unlink()


@pytest.mark.parametrize("dtype", [bool, np.uint8])
def test_whole_weights_are_never_dense_floats(peak_bytes, dtype):
    chain = np.eye(5000, k=1, dtype=dtype)
    links = as_weights(chain, "w").values
    assert peak_bytes() < 3 * chain.nbytes
    assert links.dtype == float and links.nnz == 4999 and (links.diagonal(1) == 1).all()
