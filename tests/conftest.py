import gc
import os

import pytest

from stein_pipeline.cluster.processes import collect_garbage_rarely

# Two test processes share two cores.
for library in ("OMP", "OPENBLAS"):
    os.environ.setdefault(f"{library}_NUM_THREADS", "1")


def pytest_configure():
    """The collector would take a tenth of the time, looking through the libraries' objects."""
    collect_garbage_rarely()


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture
def save(tmp_path):
    """A function that writes text or bytes to a file, and returns its path."""

    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return save
