# The public names, and where each is defined. `__init__.py` imports each at its first use.
from . import figures, models, theory
from .answers.rates import fit_rates
from .answers.sizes import sample_size
from .answers.summary import summary
from .api.analyse import analyse
from .api.derive.derivation import Derivation, derive
from .api.find_embedding import FoundEmbedding, find_embedding
from .api.pvalue import PValueResult, pvalue
from .api.required_n import required_n
from .api.sweep import sweep
from .cubes.open import open_cube
from .cubes.tree import open_tree
from .errors import InputError, NotCovered, RunError
from .on_data.inputs.read_column import read_column
from .on_data.mantel import mantel
from .on_data.moran import moran
from .on_data.moran_table import moran_table
from .on_data.rank_tests import kendall, mann_whitney
from .on_data.result import PermutationResult
from .user_models.kinds.independent import Independent
from .user_models.kinds.linear import Linear
from .user_models.kinds.permutation import Permuted
from .user_models.kinds.sliding import Sliding
from .user_models.kinds.spins import Glauber
from .user_models.one_at_a_time import one_at_a_time
from .version import __version__
from .workflow.folders import snakefile

__all__ = [
    "Derivation",
    "FoundEmbedding",
    "Glauber",
    "Independent",
    "InputError",
    "Linear",
    "NotCovered",
    "PValueResult",
    "PermutationResult",
    "Permuted",
    "RunError",
    "Sliding",
    "__version__",
    "analyse",
    "derive",
    "figures",
    "find_embedding",
    "fit_rates",
    "kendall",
    "mann_whitney",
    "mantel",
    "models",
    "moran",
    "moran_table",
    "one_at_a_time",
    "open_cube",
    "open_tree",
    "pvalue",
    "read_column",
    "required_n",
    "sample_size",
    "snakefile",
    "summary",
    "sweep",
    "theory",
]
