"""Records (nested dicts of arrays, numbers and strings) as bytes. Nothing is pickled."""

import hashlib
import json
from functools import cache
from math import prod
from typing import Any

import numpy as np

from stein_pipeline.arrays import Record

_ARRAY = "\0array"
_ZSTD_MARK = b"\x28\xb5\x2f\xfd"


def _parts(value: Any) -> list[bytes]:
    """A line of JSON in which each array is only described, and then the bytes of each array."""
    buffers: list[bytes] = []

    def plain(x: Any) -> Any:
        """What JSON holds for a NumPy value. An array's bytes are set aside."""
        if isinstance(x, np.generic):
            return x.item()
        buffers.append(x.tobytes())
        return {_ARRAY: [x.dtype.str, x.shape]}

    return [json.dumps(value, default=plain, sort_keys=True).encode() + b"\n", *buffers]


def encode(record: Record, compress: bool = True) -> bytes:
    """The record as bytes, which `decode` reads back whether or not they are compressed."""
    data = b"".join(_parts(record))
    return compressed(data) if compress else data


def compressed(data: bytes) -> bytes:
    return bytes(_zstd().encode(data))


def decompressed(blob: bytes) -> bytes:
    """The data that were `compressed` to these bytes, or the bytes themselves if they were not."""
    return bytes(_zstd().decode(blob)) if blob.startswith(_ZSTD_MARK) else blob


@cache
def _zstd() -> Any:
    from numcodecs import Zstd

    return Zstd(level=1)


def decode(blob: bytes) -> Record:
    """The record that `encode` turned into these bytes."""
    data = decompressed(blob)
    offset = data.index(b"\n") + 1

    def restore(x: Record) -> Any:
        """The next array in the data if `x` describes one, and otherwise `x` itself."""
        nonlocal offset
        if _ARRAY not in x:
            return x
        dtype, shape = x[_ARRAY]
        array = np.frombuffer(data, dtype, prod(shape), offset).reshape(shape)
        offset += array.nbytes
        return array.copy()

    record: Record = json.loads(data[:offset], object_hook=restore)
    return record


def digest(*values: Any) -> str:
    """A hash of the values, as 32 hexadecimal digits."""
    hashed = hashlib.sha256()
    for part in _parts(values):
        hashed.update(part)
    return hashed.hexdigest()[:32]
