"""The best bound on the Kolmogorov distance, and what is said about the bounds."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from stein_pipeline.answers.numbers import Value, as_estimated, roughly, upwards
from stein_pipeline.answers.values import Values, best_values, own_values, skewed_ends
from stein_pipeline.config.schema import MOST_STEPS
from stein_pipeline.cubes.best_bound import choose_bound
from stein_pipeline.cubes.open import Z_95, Cube, load_cube, with_all_variables
from stein_pipeline.quantities.declaration import Role
from stein_pipeline.quantities.terms import FORMULAS
from stein_pipeline.quantities.variables import companion

_BY_PATH = (
    "The projected, refined, Kolmogorov and Wasserstein bounds come from {}, and have no "
    "remainder. Λ, R, A, B, C and the other bounds are those of the statistic's columns."
)


@dataclass(frozen=True)
class BestBound(Values):
    """The best Kolmogorov bound in each cell. Where there is none, it is NaN and has no name."""

    se: xr.DataArray = field(kw_only=True)  # its standard error, which is 0 for a guarantee
    name: xr.DataArray = field(kw_only=True)  # of its variable, as in "kolmogorov_bound"

    @property
    def common_name(self) -> str | None:
        """The name of the bound that is best in every cell that has one, if there is such."""
        names = set(self.name.values.flat) - {""}
        return str(names.pop()) if len(names) == 1 else None


def best_bound(cube: Cube) -> BestBound:
    """The least guarantee on the Kolmogorov distance, or else the least estimated bound.

    `cube` is a cube, a selection from one, a store's path, or a single cell from `analyse`. Every
    variable that is declared to bound the Kolmogorov distance takes part. An estimate that has no
    standard error comes last.
    """
    cube = with_all_variables(load_cube(cube))
    like = cube["kolmogorov"].drop_attrs()
    best = choose_bound(cube)
    noise = np.zeros(like.shape, dtype=bool)
    for name in set(best.name[~best.is_guarantee]) - {""}:
        is_noise = own_values(cube, name).noise.transpose(*like.dims).values
        noise = noise | (is_noise & (best.name == name) & ~best.is_guarantee)
    value, se, exact, names, are_noise = (like.copy(deep=False, data=x) for x in (*best, noise))
    error = Z_95 * se
    ends = skewed_ends(value, error, are_noise)
    return BestBound(value, error, are_noise, exact, ends, se=se, name=names)


def says_nothing(bound: Any) -> Any:
    """Whether a bound on a difference of probabilities is too large to rule anything out."""
    return bound >= 1


def guarantee_sentence(bound: Value, at: str) -> str:
    """What a known bound guarantees, in plain words. `at` names the cell, as in " at n = 100"."""
    if says_nothing(bound.value):
        return f"The best bound{at} is above 1, and guarantees nothing."
    if bound.exact:
        return f"The error is guaranteed to be at most {upwards(bound.value)}{at}."
    return f"Nothing is guaranteed{at}, but the best bound is {as_estimated(bound)}."


def path_note(cube: xr.Dataset) -> list[str]:
    """The note on which bounds come from a path, if any cell's do."""
    if not cube["by_path"].any():
        return []
    is_exact = "exact_embedding" in cube and cube["exact_embedding"].any()
    return [_BY_PATH.format("the statistic's Hoeffding parts" if is_exact else "the path")]


def caveats_on_estimates(cube: xr.Dataset) -> list[str]:
    """The sentences on bounds that are mostly noise, and on those that are only lower estimates."""
    return _step_noise_advice(cube) + _lower_estimates(cube)


def _lower_estimates(cube: xr.Dataset) -> list[str]:
    """The sentence on the cells in which a few states carry a bound that has no exact value."""
    stands_for = {"B": "every term and bound", "joint_wasserstein_bound": "the joint bounds"}
    for name, which in stands_for.items():
        values = best_values(cube, name)
        is_lower = values.value.notnull() & values.error.isnull() & (cube["states"] > 0)
        if is_lower.any():
            but = ", but for those that are mostly noise" if _step_noise_advice(cube) else ""
            return [
                f"In {int(is_lower.sum()):,} of {is_lower.size:,} cells, a few states carry "
                f"{which}. Those values have no standard errors, and are only lower "
                f"estimates{but}. More `states` may give them errors."
            ]
    return []


def _step_noise_advice(cube: xr.Dataset) -> list[str]:
    """For each bound that is mostly the noise of sampled steps: where, and what would cut it."""
    lines = []
    for name in FORMULAS.noisy:
        share = cube[companion(name, Role.NOISE)] / cube[name].where(cube[name] > 0)
        if "h" in share.dims:
            share = share.fillna(0).max("h")
        noisy = (share > 0.5).values
        if not noisy.any():
            continue
        worst = min(float(share.values[noisy].max()), 0.99)
        sentences = [
            f"In {noisy.sum():,} of {noisy.size:,} cells, up to {worst:.0%} of `{name}` is the "
            "noise of sampled steps."
        ]
        if not cube["by_path"].any():
            sentences.append(
                "Derive from sp.Independent, or give all the moves: write `moves`, which "
                "sp.Glauber has, and sp.Permuted up to n = 64. A state then costs one pass over "
                "them."
            )
        if name == "bound" and cube["by_path"].any():
            sentences.append(
                "That is Theorem 2.1's bound: quote the refined ones, or write `entry_law`."
            )
        else:
            sentences.append(_more_steps(worst, float(np.max(cube["steps"].values[noisy]))))
        lines.append(" ".join(sentences))
    return lines


def _more_steps(share: float, steps: float) -> str:
    """The sentence on how many steps would cut noise from this share of a bound to a third."""
    factor = (2 * share / (1 - share)) ** 2  # the noise falls like 1/√steps
    if factor * steps <= MOST_STEPS:
        return (
            f"About {roughly(factor * steps, 1)} `steps` would cut it, for about "
            f"{roughly(factor, 1)} times the time in simulate; what is left then needs more "
            "`fit_states`."
        )
    return "Ten times the `steps` would leave a third of the noise, for ten times the time."
