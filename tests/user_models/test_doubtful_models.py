"""A user's model gets no claim that its sample cannot support."""

import re
import warnings

import numpy as np
import pytest
import user_models as mine
from small_cubes import changed
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.findings import findings
from stein_pipeline.answers.show import show
from stein_pipeline.models import Runs


def test_what_is_fitted_is_neither_exact_nor_a_guarantee():
    fitted, known = sp.analyse(mine.Sum(5), 0, 0), sp.analyse(Runs(10, 0.5, 2), 0, 0)
    for name in ("lambda_weight_bound", "Lambda", "target_mean"):
        assert fitted[name].kind == "estimate" and (fitted[f"{name}_se"] > 0).all()
    assert abs(fitted.lambda_weight_bound - 5) < 4 * fitted.lambda_weight_bound_se
    assert (known.lambda_weight_bound.kind, known.Lambda.kind) == ("guarantee", "exact")
    assert known.nonsmooth_bound_exact.kind == "rate" and fitted.Lambda_hat.kind == "fitted"
    assert re.search(r"lambda_weight_bound +\S+ ± ", show(fitted, ["lambda_weight_bound"]))


def test_rounding_error_is_no_column():
    def statistic(self, states):
        return (states / states.sum(axis=1, keepdims=True)).sum(axis=1)[:, None]

    with pytest.raises(sp.InputError, match="but for rounding error"):
        sp.analyse(changed(mine.Sum, 7, statistic=statistic), 0, 0)


def test_a_huge_statistic_of_a_user_does_not_overflow():
    huge = changed(
        mine.ListedBinomial,
        50,
        0.5,
        statistic=lambda self, x: 1e80 * x[:, None],
        moves=lambda self, x: (1e80 * (m := mine.ListedBinomial.moves(self, x))[0], m[1]),
    )
    found, plain = (sp.analyse(m, 200, 0) for m in (huge, mine.ListedBinomial(50, 0.5)))
    assert_close(found.kolmogorov_bound, plain.kolmogorov_bound, rtol=1e-6)


def test_between_chance_and_rejection_there_is_a_warning():
    """As the sampler's p moves off the step's, the check passes, then warns, then rejects."""
    seen = []
    for p in np.linspace(0.5, 0.4, 21):
        model = changed(
            mine.Binomial, 20, 0.5, sample=lambda self, rng, k, p=p: rng.binomial(20, p, k)
        )
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            cell = sp.analyse(model, 0, 0, fit_states=1000)
        doubtful = cell.exchangeable.item() and min(cell.same_law_p, cell.exchangeable_p) < 1e-4
        assert (
            len(caught) == doubtful == any("may not be exchangeable" in x for x in findings(cell))
        )
        seen.append(doubtful)
    assert any(seen) and not seen[0] and not cell.exchangeable
