import os
import shutil

import pytest
import slurm


@pytest.fixture(scope="module")
def env():
    if not all(map(shutil.which, slurm.PROGRAMS)) or os.geteuid() != 0:
        assert not os.environ.get("REQUIRE_SLURM"), "SLURM is required, and needs root"
        pytest.skip("needs root, and SLURM and munge installed")
    with slurm.one_node() as environment:
        yield environment
