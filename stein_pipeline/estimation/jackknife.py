"""Estimates of the terms and bounds, with their standard errors."""

import numpy as np

from stein_pipeline.arrays import Array, Record
from stein_pipeline.estimation.groups import GROUPS, Sums
from stein_pipeline.quantities.terms import FORMULAS, terms
from stein_pipeline.theory.embedding import Embedding

FEWEST_STATES = 4


def jackknife_variance(replicates: Array) -> Array:
    """The variance of an estimate, from its leave-one-out values along the first axis."""
    if len(replicates) < 2:
        return np.zeros(replicates.shape[1:])
    return np.asarray((len(replicates) - 1) * (replicates - replicates[0]).var(axis=0))


def estimate_terms(fits: list[Embedding], limit: Array | None, sums: Sums) -> Record:
    """`X`, `X_se` and, for the terms that are roots of variances, `X_is_noise`.

    `fits` holds the embedding and, where that was fitted, its leave-one-out refits.
    """
    rows = np.eye(len(sums.count))
    everything = rows[:GROUPS].sum(axis=0)
    without = everything - rows[:GROUPS][sums.count[:GROUPS] > 0]
    means, variances = sums.pooled(np.vstack([everything, without, rows[GROUPS:]]))
    split = 1 + len(without)

    def variance_of(x: Array) -> Array:
        return np.asarray(jackknife_variance(x[1:split]) + jackknife_variance(x[split:]))

    # With sampled steps, a variance within three standard errors of 0 is not resolved. Its upper
    # limit takes its place, and all that it adds to a term is counted as error.
    error = np.sqrt(variance_of(variances))
    unresolved = sums.noise[:GROUPS].any(axis=0) & (variances[0] < 3 * error)
    upper = np.maximum(variances[0], 0) + 2 * error
    sds = np.sqrt(np.where(unresolved, upper, np.maximum(variances, 0)))

    main = terms(fits[0], limit, means[:split], sds[:split])
    refits = [terms(f, limit, means[[k]], sds[[k]]) for k, f in enumerate(fits[1:], split)]
    least = terms(fits[0], limit, means[:1], sds[:1] * ~unresolved) if unresolved.any() else main
    result: Record = {}
    for name, values in main.items():
        doubt = values[0] - least[name][0]
        se = np.sqrt(variance_of(np.concatenate([values, *(r[name] for r in refits)])) + doubt**2)
        result[name] = np.where(np.isnan(se), np.nan, values[0])
        result[f"{name}_se"] = se
        if name in FORMULAS.roots:
            result[f"{name}_is_noise"] = bool(doubt > values[0] / 2)
    return result
