"""The built-in models. Each has `draw(rng, size)`, `simulate(rng, size)` and `embedding`."""

from stein_pipeline.models.cyclic_chain import CyclicChain
from stein_pipeline.models.iid import IID
from stein_pipeline.models.permutations.matrices import Matrices
from stein_pipeline.models.permutations.ranks import Descents, Inversions, MannWhitney
from stein_pipeline.models.runs.model import Runs
from stein_pipeline.models.subgraphs.model import Subgraph

__all__ = [
    "IID",
    "CyclicChain",
    "Descents",
    "Inversions",
    "MannWhitney",
    "Matrices",
    "Runs",
    "Subgraph",
]
