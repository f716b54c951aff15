"""Subgraph counts, against the reference values and against every graph."""

import enumeration as brute
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from in_process import joined, sweep
from reference_values import SUBGRAPHS, exact_value
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.cubes.audit import audit
from stein_pipeline.models import Subgraph
from stein_pipeline.models.subgraphs import kernels, polynomials
from stein_pipeline.models.subgraphs.patterns import SHAPES, columns_of, shape_of


@pytest.mark.parametrize("row", SUBGRAPHS, ids=lambda x: f"{x['pattern']} {x['n']:g}")
def test_the_reference_values(row):
    cell = sp.analyse(Subgraph(row["n"], row["p"], row["pattern"]), 0, 0)
    for name in row.keys() - {"pattern", "n", "p", "kolmogorov_constant"}:
        assert_close(exact_value(cell, name), row[name], 1e-6, err_msg=name)
    assert cell.guaranteed and cell.C_exact == 0 and cell.status == "ok"


@pytest.mark.parametrize("shape", SHAPES)
@settings(max_examples=3, derandomize=True, deadline=None)
@given(n=st.integers(4, 5), p=st.floats(0.02, 0.98))
def test_every_pattern_against_every_graph(shape, n, p):
    cell = sp.analyse(Subgraph(n, p, SHAPES[shape]), 0, 0)
    counts = brute.subgraph_counts(n, p, [SHAPES[x] for x in cell.column_name.values])
    assert_close(cell.column_mean, counts.mass @ counts.V)
    assert_close(cell.column_sd, counts.sd(counts.V))
    chain, Lambda = counts.scaled(cell.column_sd.values), cell.Lambda.values
    assert_close(cell.Sigma, chain.Sigma)
    assert_close(chain.drift, -chain.V @ Lambda.T, atol=1e-9)
    assert_close([cell.A_exact, cell.B_exact], chain.ABC(Lambda)[:2], atol=1e-9)
    for name, value in brute.target_terms(chain, Lambda).items():
        assert_close(cell.pair_term_exact.sel(term=name), value, atol=1e-9, err_msg=name)
    x, mass = Subgraph(n, p, shape).exact_law()
    assert_close(mass @ x**3, chain.mass @ chain.V[:, -1] ** 3, atol=1e-9)


def as_matrices(graphs):
    bits = np.unpackbits(graphs.view(np.uint8), axis=2, bitorder="little")
    assert not bits[:, :, graphs.shape[1] :].any()
    return bits[:, :, : graphs.shape[1]].astype(bool)


def test_the_counts_of_a_random_graph_across_two_words():
    """The vertices 60 to 68 hold all the edges, so that brute force can count them."""
    graphs = kernels.random_graphs(np.random.default_rng(1), 5, 69, 0.6)
    graphs[:, :60] = 0
    graphs[:, :, 0] &= np.uint64(15 << 60)
    adjacent = as_matrices(graphs)[:, 60:, 60:]
    counts = np.empty((5, len(SHAPES)), np.int64)
    kernels.count(graphs, np.ones(len(SHAPES), bool), counts)
    assert counts.T.tolist() == [brute.copies(adjacent, x).tolist() for x in SHAPES.values()]


@pytest.mark.parametrize("n", [7, 70])
def test_a_pairs_copies_are_what_its_flip_changes(n):
    rng, wanted = np.random.default_rng(2), np.ones(len(SHAPES), bool)
    (graph,) = kernels.random_graphs(rng, 1, n, 0.45)
    u, v = np.tril_indices(n, -1)
    flipped = np.repeat(graph[None], 1 + len(u), axis=0)
    for a, b in ((u, v), (v, u)):
        flipped[1 + np.arange(len(u)), a, b // 64] ^= np.uint64(1) << (b % 64).astype(np.uint64)
    counts = np.empty((len(flipped), len(SHAPES)), np.int64)
    kernels.count(flipped, wanted, counts)
    is_present, D = np.empty(len(u), bool), np.empty((len(SHAPES), len(u)))
    kernels.through_pairs(graph, wanted, is_present, D)
    assert_close(D * np.where(is_present, -1, 1), (counts[1:] - counts[0]).T)


def test_random_graphs_have_independent_edges():
    adjacent = as_matrices(kernels.random_graphs(np.random.default_rng(3), 2000, 66, 0.3))
    assert (adjacent == adjacent.swapaxes(1, 2)).all() and not adjacent.trace(0, 1, 2).any()
    edges = adjacent[:, *np.triu_indices(66, 1)]
    assert_close(edges.mean(axis=0), 0.3, atol=5 * np.sqrt(0.21 / 2000))
    assert_close(edges.sum(axis=1).var(), 0.21 * edges.shape[1], 0.13)


@pytest.mark.parametrize(
    ("n", "p", "pattern"),
    [(6, 0.5, "four-cycle"), (20, 0.3, "01 23"), (40, 0.2, "triangle"), (24, 0.6, "four-clique")],
)
def test_estimates_agree_and_the_distance_is_below_its_guarantee(n, p, pattern):
    cell = sp.analyse(Subgraph(n, p, pattern), 1000, 50_000)
    checked = audit(cell)
    assert checked.estimates > 15 and checked.outliers == []
    assert cell.kolmogorov + cell.kolmogorov_margin < cell.best_bound
    assert cell.convex_bound > 0 and cell.convex_bound_exact.isnull()


def test_a_pattern_by_its_edges():
    assert shape_of("12, 23, 31") == "triangle" and shape_of("31 07") == "two-edges"
    columns = ("edge", "two-star", "two-edges", "three-path", "four-cycle")
    assert columns_of("four-cycle") == columns


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("01 12 23 34", "5 vertices; the limit is 4"),
        ("triangel", "'triangle'"),
        ("K4", "unknown pattern"),
        ("01 10", "twice"),
        ("00", "no loop"),
        (12, "not text"),
    ],
)
def test_a_bad_pattern_is_refused_at_once(pattern, words):
    with pytest.raises(sp.InputError, match=words):
        sp.sweep("subgraph", {"n": 10, "p": 0.5, "pattern": pattern})


def test_a_sweep_makes_the_polynomials_only_when_it_is_loaded(tmp_path, monkeypatch):
    calls = []
    as_text = polynomials.as_text
    monkeypatch.setattr(polynomials, "as_text", lambda x: calls.append(x) or as_text(x))
    grid = {"n": [2, 12, 10**9], "p": [0.5, 1 - 1e-12], "pattern": ["triangle", "01 12 20"]}
    sweep(tmp_path, {"model": "subgraph", "grid": grid, "states": 100, "draws": 1000})
    cube = joined(tmp_path)
    assert calls == ["triangle"]
    assert (cube.status_code.sel(n=2) == "not covered").all() and cube.guaranteed[1:].all()
    assert (cube.draws.sel(n=10**9) == 0).all() and (cube.draws.sel(n=12) == 1000).all()
    assert_close(cube.best_bound.sel(n=10**9, p=0.5), 1.88e-9, 3e-3)
