import pytest
import slurm


@pytest.fixture(scope="module")
def env():
    with slurm.one_node_or_skip() as environment:
        yield environment
