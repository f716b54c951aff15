"""`derive`, and what it returns. Only this package imports SymPy."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sympy

from stein_pipeline.answers.every_n import RESTS_ON, bound_as_text
from stein_pipeline.answers.numbers import in_full
from stein_pipeline.answers.terminal import rendered, text
from stein_pipeline.api.arguments import check_epsilon
from stein_pipeline.api.derive import latex
from stein_pipeline.api.derive.escape import escaped
from stein_pipeline.api.derive.factored import Expression, factored, n, p
from stein_pipeline.api.derive.words import Words, words_for
from stein_pipeline.errors import NotCovered
from stein_pipeline.models.base import Model
from stein_pipeline.models.family import Family
from stein_pipeline.models.parts import NO_FAMILY, EveryLargerN, HasFormulas, Unknown
from stein_pipeline.quantities.variables import SMALL_ERROR
from stein_pipeline.user_models.kinds import kind_of
from stein_pipeline.user_models.kinds.base import Kind
from stein_pipeline.waiting import waiting


@dataclass(frozen=True, repr=False)
class Derivation:
    """What `derive` found: a model's formulas, and its guarantee for every larger n.

    Attributes
    ----------
    columns : list of str or None
        The names of the counts V₁, …, V_d. The last is the target.
    mean, Lambda, Sigma : sympy.Matrix or None
        E V, the Λ of E[V′ − V | X] = −Λ(V − E V), and Cov V, in the counts' own units. They are
        factored formulas in the symbols `n` and `p`. Only runs and subgraph counts have them.
    constant, rate : float
        For every N ≥ `from_n`, the Kolmogorov distance of the standardised target from the normal
        law is at most constant / N**rate. Both are NaN where there is no such statement.
    from_n : int or None
        The model's own n, or the least larger one for which there is a statement.
    reason : str
        Why there is no statement. It is empty if there is one.

    Examples
    --------
    >>> found = sp.derive(sp.models.Runs(n=100, p=0.5, d=2))
    >>> found.columns, found.Lambda
    (['1-runs', '2-runs'], Matrix([
    [   1/n,   0],
    [-2*p/n, 2/n]]))
    """

    columns: list[str] | None = None
    mean: Any = None
    Lambda: Any = None
    Sigma: Any = None
    constant: float = np.nan
    rate: float = np.nan
    from_n: int | None = None
    reason: str = ""
    _family: Family | None = None
    _words: Words = field(default_factory=Words)

    def required_n(self, epsilon: float) -> int:
        """The least n from which the Kolmogorov distance is guaranteed to be at most `epsilon`.

        Parameters
        ----------
        epsilon : float
            The error to be guaranteed, at that n and at every larger one.

        Returns
        -------
        int
            It may be below `from_n`, or above the largest n of a sweep.

        Raises
        ------
        NotCovered
            If the model has no statement for every larger n.

        Examples
        --------
        >>> sp.derive(sp.models.Subgraph(100, 0.5, "triangle")).required_n(0.01)
        207
        """
        check_epsilon(epsilon)
        if self._family is None:
            raise NotCovered(self._no_statement)
        return self._family.required_n(float(epsilon))

    def latex(self) -> str:
        """The definitions, the matrices and the theorem, for a document that loads amsmath.

        Returns
        -------
        str
            Paragraphs to paste into a paper. The theorem's constant is rounded up.

        Examples
        --------
        >>> found = sp.derive(sp.models.Subgraph(100, 0.5, "triangle"))
        >>> r"\\le \\frac{2.27}{n}" in found.latex()
        True
        """
        parts = [latex.definitions(self._words, self.columns)] if self.columns else []
        if self.Lambda is not None:
            parts += latex.embedding(self._words, self.mean, self.Lambda, self.Sigma)
        if self.columns and self.from_n:
            statement = self.from_n, self.constant, self.rate
            parts += [latex.theorem(self._words, len(self.columns), *statement), escaped(RESTS_ON)]
        else:
            parts.append(escaped(self._no_statement))
        return "\n\n".join(parts) + "\n"

    def _repr_latex_(self) -> str:
        return self.latex()

    @property
    def _no_statement(self) -> str:
        return f"There is no statement for every larger n: {self.reason}."

    def _statement(self) -> list[str]:
        """The paragraphs that lead the text."""
        if self.from_n is None:
            return [self._no_statement]
        bound = bound_as_text(self.constant, self.rate)
        return [
            f"For every n ≥ {in_full(self.from_n)}, {self._words.target} is within {bound} of "
            "normal: once it is standardised, no one-sided probability is further than that from "
            "the normal law's. With the best constant for each n, the error is at most "
            f"{SMALL_ERROR} for every n ≥ {self.required_n(SMALL_ERROR):,}.",
            RESTS_ON,
        ]

    def __repr__(self) -> str:
        parts: list[Any] = []
        for paragraph in self._statement():
            parts += [text(paragraph), ""]
        if self.columns and self.Lambda is not None:
            named = enumerate(self.columns, 1)
            parts += [text(f"The columns of V are {', '.join(f'{k}: {x}' for k, x in named)}.")]
            parts += [text("E[V′ − V | X] = −Λ(V − E V), and Σ = Cov V. Λ's other entries are 0.")]
            parts += ["", *(text(f"{name} = {x}") for name, x in self._entries()), ""]
        return rendered(parts[:-1], styled=False)

    def _entries(self) -> list[tuple[str, Expression]]:
        """The means, the entries of Λ that are not 0, and Σ's upper triangle."""
        every = list(np.ndindex(self.Lambda.shape))
        return [
            *((f"E V[{i + 1}]", x) for i, x in enumerate(self.mean)),
            *((f"Λ[{i + 1}, {j + 1}]", self.Lambda[i, j]) for i, j in every if self.Lambda[i, j]),
            *((f"Σ[{i + 1}, {j + 1}]", self.Sigma[i, j]) for i, j in every if i <= j),
        ]


def derive(model: Any) -> Derivation:
    """A model's mean, Λ and Σ as formulas, and a guarantee for every larger n.

    Runs and subgraph counts have both. Independent sums and sliding scores have the guarantee
    alone. For any other model the result says that there is none.

    Parameters
    ----------
    model : object
        A built-in model, or your own. The guarantee holds for its p, or its score and letters.

    Returns
    -------
    Derivation
        Print it, or paste its `latex()` into a paper.

    Notes
    -----
    The guarantee is the second-order Kolmogorov bound with exact terms. Three of that bound's
    constants were found numerically.

    Examples
    --------
    >>> found = sp.derive(sp.models.Subgraph(100, 0.5, "triangle"))
    >>> print(found.from_n, f"{found.constant:.4f}", found.rate)
    100 2.2696 1.0
    >>> found.mean[2]
    n*p**3*(n - 2)*(n - 1)/6
    """
    with waiting("Deriving"):
        model = model if isinstance(model, Model) else _model_of_class(model)
        if not isinstance(model, EveryLargerN):
            return Derivation(reason=NO_FAMILY)
        words = words_for(model)
        found: dict[str, Any] = {"columns": words.columns, "_words": words}
        if isinstance(model, HasFormulas):
            found |= _matrices(model)
        try:
            family = model.family()
        except Unknown as reason:
            return Derivation(**found, reason=str(reason))
        from_n = max(model.n, family.least_n)
        constant = family.constant(from_n)
        return Derivation(
            **found, constant=constant, rate=family.rate, from_n=from_n, _family=family
        )


def _model_of_class(user: Any) -> Model | None:
    """The exact model of a user's checked class, unless that would need a visit to its states."""
    kind = user if isinstance(user, Kind) else kind_of(user)
    kind.try_out()
    return None if kind.all_states() else kind.exact_model()


def _matrices(model: HasFormulas) -> dict[str, Any]:
    formulas = model.formulas(n, p)._asdict()
    return {name: sympy.ImmutableMatrix(x).applyfunc(factored) for name, x in formulas.items()}
