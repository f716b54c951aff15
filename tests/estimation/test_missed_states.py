"""Estimates are withheld where a sample missed the states that matter, and only there."""

import numpy as np

import stein_pipeline as sp
from stein_pipeline.models import Matrices


def edge(n):
    b = np.zeros((n, n))
    b[0, 1] = b[1, 0] = 1
    return b


def test_a_sample_that_misses_the_one_edge_gives_no_estimate():
    cells = [sp.analyse(Matrices(b=edge(200), c=edge(200)), 40, 0, seed) for seed in range(8)]
    missed = [cell for cell in cells if not cell.kolmogorov_bound > 0.51]  # the distance
    assert missed
    for cell in missed:
        assert "withheld" in cell.status.item() and "has the mean 1," in cell.status.item()
        assert all(cell[name].isnull().all() for name in ("A", "bound", "kolmogorov_bound_se"))


def test_a_sample_that_holds_only_the_edges_neighbours_gives_no_small_estimate():
    # T is about n²/8 where the edges coincide, with the chance 2/n²; so the bound is above n/6.
    cells = [sp.analyse(Matrices(b=edge(60), c=edge(60)), 400, 0, seed) for seed in range(8)]
    assert all(cell.kolmogorov_bound > 10 or cell.status_code == "withheld" for cell in cells)
    assert any("target's square" in cell.status.item() for cell in cells)


def test_a_sample_that_holds_the_edge_gives_the_exact_bound():
    cell = sp.analyse(Matrices(b=edge(8), c=edge(8)), 20_000, 0)
    assert abs(cell.kolmogorov_bound - cell.kolmogorov_bound_exact) < 4 * cell.kolmogorov_bound_se


def test_a_constant_T_is_not_withheld_for_the_bias_of_a_fit():
    class Flips:
        def sample(self, rng, size):
            return rng.integers(2, size=(size, 20))

        def statistic(self, states):
            return states.sum(axis=1)[:, None]

        def step(self, rng, states):
            states[np.arange(len(states)), rng.integers(20, size=len(states))] ^= 1
            return states

    cell = sp.analyse(Flips(), states=400, draws=0, steps=512, fit_states=1000)
    assert cell.status == "ok"  # K₁ = K₄ = 0, and E[|G|δ | X] = −2U/√n
    assert abs(cell.kolmogorov_bound - 2 / 20**0.5) < 3 * cell.kolmogorov_bound_se < 0.2
