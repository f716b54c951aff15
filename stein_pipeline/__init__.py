"""How good a normal approximation really is, by Stein's method of exchangeable pairs."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stein_pipeline import figures, models, theory
    from stein_pipeline.answers.rates import fit_rates
    from stein_pipeline.answers.sample_size import sample_size
    from stein_pipeline.answers.summary import summary
    from stein_pipeline.api.cell import analyse
    from stein_pipeline.api.columns import read_column
    from stein_pipeline.api.embedding import FoundEmbedding, find_embedding
    from stein_pipeline.api.pvalue import PValueResult, pvalue
    from stein_pipeline.api.required_n import required_n
    from stein_pipeline.cubes.open import open_cube
    from stein_pipeline.errors import InputError, NotCovered, RunError
    from stein_pipeline.permutation_tests.mantel import mantel
    from stein_pipeline.permutation_tests.moran import moran
    from stein_pipeline.permutation_tests.moran_table import moran_table
    from stein_pipeline.permutation_tests.rank_tests import kendall, mann_whitney
    from stein_pipeline.permutation_tests.result import PermutationResult
    from stein_pipeline.user_models.bases import Glauber, Independent, Permuted
    from stein_pipeline.user_models.sliding.base import Sliding
    from stein_pipeline.workflow.folders import snakefile

    __version__: str

__all__ = [
    "FoundEmbedding",
    "Glauber",
    "Independent",
    "InputError",
    "NotCovered",
    "PValueResult",
    "PermutationResult",
    "Permuted",
    "RunError",
    "Sliding",
    "__version__",
    "analyse",
    "figures",
    "find_embedding",
    "fit_rates",
    "kendall",
    "mann_whitney",
    "mantel",
    "models",
    "moran",
    "moran_table",
    "open_cube",
    "pvalue",
    "read_column",
    "required_n",
    "sample_size",
    "snakefile",
    "summary",
    "theory",
]

# Imported on first use, so that the command line and the workers start quickly.
_HOMES = {
    "FoundEmbedding": "api.embedding",
    "Glauber": "user_models.bases",
    "Independent": "user_models.bases",
    "InputError": "errors",
    "NotCovered": "errors",
    "PValueResult": "api.pvalue",
    "PermutationResult": "permutation_tests.result",
    "Permuted": "user_models.bases",
    "RunError": "errors",
    "Sliding": "user_models.sliding.base",
    "analyse": "api.cell",
    "find_embedding": "api.embedding",
    "fit_rates": "answers.rates",
    "kendall": "permutation_tests.rank_tests",
    "mann_whitney": "permutation_tests.rank_tests",
    "mantel": "permutation_tests.mantel",
    "moran": "permutation_tests.moran",
    "moran_table": "permutation_tests.moran_table",
    "open_cube": "cubes.open",
    "pvalue": "api.pvalue",
    "read_column": "api.columns",
    "required_n": "api.required_n",
    "sample_size": "answers.sample_size",
    "snakefile": "workflow.folders",
    "summary": "answers.summary",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("stein-pipeline")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in __all__:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
