"""How each model that has a statement for every n is described."""

from dataclasses import dataclass, field
from functools import singledispatch

from stein_pipeline.api.derive.escape import in_math, scientific
from stein_pipeline.api.derive.factored import Expression, n
from stein_pipeline.models import IID, Runs, Subgraph
from stein_pipeline.models.subgraphs.patterns import SHAPES, columns_of, edges_of, shape_of
from stein_pipeline.user_models import declared
from stein_pipeline.user_models.sliding.model import SlidingModel

MOST_LISTED = 26  # letters whose chances are written out


@dataclass(frozen=True)
class Words:
    """A model in words. `target` and `columns` are plain text, and the other texts are LaTeX."""

    target: str = ""
    columns: list[str] = field(default_factory=list)
    setting: str = ""  # sentences that define the state and the counts Vᵢ
    step: str = ""  # how X′ is made from X, where the embedding is written out
    places: Expression = n  # among which that step chooses
    condition: str = ""  # a sentence that fixes the parameters for the theorem


@singledispatch
def words_for(model: object) -> Words:
    """The words for a model that has a statement for every larger n."""
    raise TypeError(f"no words are registered for the model {type(model).__name__}.")


def _fixing_p(p: float) -> str:
    return f"Let $p = {scientific(repr(p))}$. "


@words_for.register
def _runs(model: Runs) -> Words:
    return Words(
        target=f"the number of {model.d}-runs in a circle of n bits with p = {model.p!r}",
        columns=[f"{i}-runs" for i in range(1, model.d + 1)],
        setting=(
            r"Let $X = (\xi_1, \dots, \xi_n)$ be independent bits on a circle, each 1 with the "
            rf"probability $p$, where $n \ge {2 * model.d}$. "
            r"Let $V_i = \sum_{m=1}^n \xi_m \cdots \xi_{m+i-1}$ count the $i$-runs."
        ),
        step=(
            "resampling a uniformly chosen bit"
            if model.d == 2
            else f"resampling {model.d - 1} neighbouring bits, at a uniformly chosen place"
        ),
        condition=_fixing_p(model.p),
    )


@words_for.register
def _subgraph(model: Subgraph) -> Words:
    shape = shape_of(model.pattern)
    edges = ", ".join(f"{u + 1}{v + 1}" for u, v in sorted(edges_of(SHAPES[shape])))
    return Words(
        target=f"the {shape} count of G(n, {model.p!r})",
        columns=list(columns_of(shape)),
        setting=(
            "Let $X$ be the random graph $G(n, p)$. Let $V_i$ count the copies of a graph in $X$, "
            "whatever other edges join their vertices. The last of these graphs has the edges "
            f"{edges}, and the others are formed by some of those."
        ),
        step="resampling a uniformly chosen pair of vertices",
        places=n * (n - 1) / 2,
        condition=_fixing_p(model.p),
    )


@words_for.register
def _iid(model: IID) -> Words:
    if model.law == "bernoulli":
        plain, values = f"bits with p = {model.p!r}", "bits, each 1 with the probability $p$"
    else:
        plain = values = f"{model.law} values"
    return Words(
        target=f"a sum of n independent {plain}",
        columns=["sum"],
        setting=f"Let $V_1$ be the sum of $n$ independent {values}.",
        condition=_fixing_p(model.p) if model.law == "bernoulli" else "",
    )


@words_for.register
def _sliding(model: SlidingModel) -> Words:
    letters, width = model.line.letters, model.line.m
    names = declared.names(model.sampler)
    names = names or [f"column {k + 1}" for k in range(model.sampler.width or 1)]
    kind = "independent letters" if letters.transitions is None else "letters of a Markov chain"
    chances = ""
    if letters.k <= MOST_LISTED:
        listed = ", ".join(f"${scientific(f'{x:.12g}')}$" for x in letters.probabilities)
        chances = f", which have the probabilities {listed}"
    return Words(
        target=(
            f"the sum of {model.sampler.name}'s last score over n letters, with that score and the "
            f"letters' chances held as they are at n = {model.n:,},"
        ),
        columns=names,
        setting=(
            f"Let $X$ be a line of $n$ {kind} from an alphabet of {letters.k}{chances}. "
            f"Let $V_i$ be the sum, over the windows of {width} letters, of the $i$th score of "
            f"{in_math(model.sampler.name)}."
        ),
    )
