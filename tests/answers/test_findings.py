"""The findings on a whole study."""

import pytest
import small_cubes
from reference_values import runs_row
from small_cubes import along
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.findings import findings, shares_of_bound
from stein_pipeline.models import Runs


@pytest.fixture
def cube():
    return small_cubes.runs_by_n_p_d()


@pytest.fixture
def alone():
    return small_cubes.runs_without_embedding()


def test_findings_come_from_the_cube(cube):
    one = cube.sel(n=[100], p=[0.5], d=[2])  # 0.1673, 0.2183 and 0.4366 over 0.04977
    old = one.drop_vars([name for name in one if name.startswith("second_order")])
    older = old.drop_vars([name for name in one if name.startswith("refined")])
    for cell, words in (
        (one, "second-order Kolmogorov bound is 3.4"),
        (old, "refined Kolmogorov bound is 4.4"),
        (older, "projected Kolmogorov bound is 8.8"),
    ):
        assert f"The {words} times the distance (exact values)." in findings(cell)


def test_the_report_names_the_term_that_is_largest(alone):
    cell = alone.sel(h="sin_target")
    assert (0.7 * cell.bound < 1.5 * cell.C).all()  # |h|₁ + |h|₂/2 = 1.5
    assert (
        "In Theorem 2.1 for the sine of the target, the largest term is C's in 2 of 2 cells."
        in findings(alone)
    )


def test_each_verdict_on_R_names_its_cells():
    runs = along(
        "p", [0.3, 0.5], lambda p: along("n", [20, 40], lambda n: sp.analyse(Runs(n, p, 2), 0, 0))
    )
    assert "In 4 of 4 cells: R is zero." in findings(runs)
    runs["remainder_order"] = runs.remainder_order.where(runs.p == 0.3, "R is not resolved")
    assert "In 2 of 4 cells (p=0.3): R is zero." in findings(runs)
    assert "In 2 of 4 cells (p=0.5): R is not resolved." in findings(runs)


def test_the_terms_have_the_weights_of_theorem_2_1():
    """The reference has A and B. Their weights are |h|₂/4 and |h|₃/12, with |h|ₖ = sd⁻ᵏ."""
    cell, row = sp.analyse(Runs(100, 0.5, 2), 0, 0), runs_row(100, 0.5, 2)
    # The count's variance is np²(1 − p)(1 + 3p), and W divides the count by √(np²(1 − p)).
    sd = (1 + 3 * 0.5) ** 0.5
    shares = shares_of_bound(cell.sel(h="sin_target"))
    expected = [row["A"] / (4 * sd**2), row["B"] / (12 * sd**3), 0]
    assert_close([shares[term] for term in "ABC"], expected, rtol=1e-6, atol=1e-12)
    assert (
        "In Theorem 2.1 for the sine of the target, the largest term is B's in 1 of 1 cells."
        in findings(cell)
    )
