"""What the first release (commit af0d919) promised. It passes on that commit, and must for good.

Every public name, argument, flag, config key and cube variable of that release is used here.
"""

import inspect
import json
import shutil
import zipfile

import numpy as np
import pytest
import user_models
import yaml
from reference_values import runs_row
from sweeps import ROOT, invoke, run
from tolerances import assert_close

import stein_pipeline as sp

FIGURES = [
    "ladder",
    "terms",
    "tightness",
    "kolmogorov",
    "embedding",
    "eigenvalues",
    "audit",
    "pairs",
]
RESULT = (
    "test n statistic mean variance z alternative p_normal p_permutation p_permutation_se "
    "permutations exact seed kolmogorov kolmogorov_margin kolmogorov_bound kolmogorov_bound_se "
    "verdict notes warnings"
)
LAMBDA, SIGMA, H = (
    np.array([[1.0, 0], [-1, 2]]),
    np.array([[1.0, 1], [1, 4]]),
    np.array([1.0, 2, 3]),
)
RING = np.roll(np.eye(5), 1, axis=1) + np.roll(np.eye(5), -1, axis=1)
LINE = np.abs(np.arange(5.0)[:, None] - np.arange(5))


def call(function, /, **arguments):
    """By keyword, and also by position for all that the release took so."""
    keyword_only = ("steps", "fit_states", "permutations", "column", "id")
    names = list(arguments)
    first = next((k for k, name in enumerate(names) if name in keyword_only), len(names))
    signature = inspect.signature(function)
    assert list(signature.bind_partial(*names[:first]).arguments) == names[:first]
    return function(**arguments)


@pytest.fixture
def stored(tmp_path):
    zipfile.ZipFile(ROOT / "tests/data/cube-version-1.zip").extractall(tmp_path / "cube.zarr")
    return tmp_path / "cube.zarr"


def test_theory():
    t = sp.theory
    e = call(
        t.Embedding, Lambda=LAMBDA, Sigma=SIGMA, target=1, RW=None, shift=0.0, kept=None, claimed=()
    )
    assert (e.dimension, e.rank, e.independent, e.invertible) == (2, 2, [0, 1], True)
    for name in ("Lambda_inverse", "weights", "S", "Lambda_hat", "weights_hat", "t", "g"):
        assert np.isfinite(getattr(e, name)).all()
    solution = call(t.stein_solution, h=lambda w: w[:, 0], Sigma=SIGMA, nodes=5)
    for found, expected in (
        (call(t.asymmetry, Lambda=LAMBDA, Sigma=SIGMA, RW=None), 0),
        (call(t.chatterjee_meckes_bound, n=4, d=1, beta=1, gamma=3, h=H), 4.5),
        (call(t.covariance_bound, Sigma=SIGMA, Sigma_0=np.eye(2), h=H), 5),
        (call(t.iid_bound, n=4, d=1, beta=1, gamma=4, h=H), 1.5),
        (call(t.kolmogorov_bound, K1=1, K2=2, K4=4), 3 + np.sqrt(2 * np.pi)),
        (call(t.lambda_weight_bound, Lambda=LAMBDA), 2),
        (call(t.lambda_weights, Lambda=LAMBDA), [1.5, 0.5]),
        (call(t.nonsmooth_bound, A_prime=0.0, B_prime=0.25, C_prime=0.0, d=1), 1),
        (call(t.projected_bound, K1=2, K3=12, K4=1, g=(1, 2, 3)), 6),
        (call(t.runs_bound, n=4, p=0.75, d=2, h=H), (832 * 2**3.5 + 2880 * 32) * 16 / 3),
        (call(t.sigma_tilde, Lambda=LAMBDA, Sigma=SIGMA), SIGMA),
        (call(t.smooth_bound, A=2, B=4, C=1, h=H, Sigma=SIGMA), 7),
        (call(t.standardise, Lambda=LAMBDA, Sigma=4 * np.eye(2))[1], LAMBDA),
        (solution(np.array([2.0, 0])), -2),
        (
            call(t.unembedded_remainder, embedding=e, variance_R=0.0),
            [13**-0.5 / 2 * 3**0.5, 13 / 7],
        ),
        (call(t.univariate_bound, lam=1, sd_second=1, third=4, remainder=1), 37),
        (call(t.wasserstein_bound, K1=0, K3=2, K4=1), 3),
    ):
        assert_close(found, expected, atol=1e-12)


def test_models():
    m, rng = sp.models, np.random.default_rng(1)
    for model, mean in (
        (call(m.Runs, n=8, p=0.5, d=2), 2),
        (call(m.IID, n=8, p=0.5, d=2, law="bernoulli"), 4),
        (call(m.CyclicChain, n=8, d=4), 0),
        (call(m.Descents, n=5), 2),
        (call(m.Inversions, n=5), 5),
        (call(m.MannWhitney, n=5, p=0.4), 3),
        (call(m.Matrices, n=5, b=RING, c=LINE, a=None), 20),
        (m.Matrices(a=np.einsum("ij,kl->ijkl", RING, LINE)), 20),
    ):
        d, moments = len(model.embedding.Lambda), call(model.simulate, rng=rng, size=3, pairs=1)
        assert call(model.draw, rng=rng, size=3).shape == moments.W.shape == (3, d)
        assert (moments.drift.shape, moments.second.shape) == ((3, d), (3, d, d))
        assert_close(model.target_moments[0], mean)


def test_functions(stored, tmp_path):
    mine = user_models.SolvedRuns(8, 0.5, 2)
    cell = call(sp.analyse, model=mine, states=100, draws=100, seed=2, steps=16, fit_states=2000)
    for name, old in sp.open_cube(stored).items():
        assert cell[name].dims == old.dims[3:] and cell[name].dtype.kind == old.dtype.kind, name
        assert set(cell[name].attrs) >= {"long_name", "equation", "kind"}
    found = call(sp.find_embedding, model=mine, states=200, seed=2, steps=None)
    assert (found.columns, found.linear, found.analysis.status) == ([0, 1], True, "ok")
    needed = call(sp.required_n, epsilon=0.01, p=0.5, d=3)
    assert needed.kolmogorov_bound == 579_386
    assert set(needed) >= {"wasserstein_bound", "projected_bound", "bound", "closed_form_bound"}
    tests = (
        call(
            sp.mantel, b=RING, c=LINE, method="pearson", alternative="less", permutations=9, seed=2
        ),
        call(
            sp.moran,
            w=RING,
            values=np.arange(5),
            weights="raw",
            alternative="less",
            column=None,
            id=None,
            permutations=9,
            seed=2,
        ),
    )
    for result, statistic in zip(tests, (-0.4, 0), strict=True):
        assert set(result.to_dict()) >= set(RESULT.split()) and len(result.null) == 120
        assert all(hasattr(result, name) for name in RESULT.split())
        assert_close(result.statistic, statistic, atol=1e-12)
    call(result.plot, path=tmp_path / "null.png")
    assert (tmp_path / "null.png").stat().st_size and issubclass(sp.InputError, ValueError)


@pytest.mark.slow
def test_the_stored_cube_opens_shows_draws_and_fits(stored, tmp_path):
    cube = call(sp.open_cube, path=stored)
    assert len(cube) == 102 + 3  # with the best bound, its error and its flag
    assert cube.attrs["format_version"] == 1
    assert_close(cube.A_exact.sel(n=100, p=0.5, d=2), runs_row(100, 0.5, 2)["A"])
    assert "1.037" in invoke("show", stored, "n=100", "p=0.5", "d=2").output
    assert "Guaranteed" in invoke("show", stored).output
    assert "A_exact" in invoke("show", stored, "h=bump", "--var", "A", "--csv").output
    assert call(sp.figures.draw, cube=cube, name="ladder").axes
    drawn = {x.stem for x in call(sp.figures.save_figures, cube=stored, folder=tmp_path / "out")}
    assert {name for name in FIGURES if sp.figures.draw(cube, name)} == drawn - {"captions"}
    assert len(drawn) > 5
    # Three values of n are needed for a rate, so the stored ones are carried on like 1/√n.
    longer = cube.sel(n=[100, 100, 100]).assign_coords(n=[100, 400, 1600])
    longer["bound_exact"] = longer.bound_exact * 10 / np.sqrt(longer.n)
    rates = call(sp.fit_rates, cube=longer)
    assert_close(rates.bound.sel(p=0.5, d=2), -0.5)
    assert set(sp.fit_rates(cube)) >= {
        name + end
        for end in ("", "_low", "_high")
        for name in (
            *("distance", "kolmogorov", "wasserstein", "convex_distance", "A", "B", "C"),
            *("remainder", "closed_form_bound", "chatterjee_meckes_bound", "bound"),
            *("singular_bound", "projected_bound", "kolmogorov_bound", "wasserstein_bound"),
            *("nonsmooth_bound", "univariate_bound"),
        )
    }


QUEUE = {
    "jobs": 2,
    "tls": False,
    "queue": "q",
    "account": "a",
    "cores": 2,
    "processes": 2,
    "memory": "4GB",
    "walltime": "01:00:00",
    "interface": "lo",
    "python": "python3",
    "death_timeout": 60,
    "local_directory": "/tmp",
    "log_directory": "logs",
    "shebang": "#!/bin/sh",
    "job_extra_directives": ["-x"],
    "job_directives_skip": ["-y"],
    "job_script_prologue": "true",
    "worker_extra_args": ["--no-nanny"],
    "scheduler_options": {"host": "127.0.0.1", "port": 0, "contact_address": "127.0.0.1:1"},
}


@pytest.mark.parametrize(
    "cluster",
    [
        {"kind": "local", "workers": 1},
        {"kind": "address", "address": "tls://127.0.0.1:1"}
        | dict.fromkeys(("tls_ca_file", "tls_cert", "tls_key"), "b.npy"),
        {"kind": "slurm", "job_cpu": 2, "job_mem": "4G"} | QUEUE,
        {"kind": "pbs", "resource_spec": "select=1"} | QUEUE,
        {"kind": "sge", "scheduler_options": {"interface": "lo"}},
        {"kind": "lsf"},
    ],
    ids=lambda cluster: cluster["kind"],
)
def test_config_keys(tmp_path, cluster):
    np.save(tmp_path / "b.npy", LINE)
    np.save(tmp_path / "a.npy", np.einsum("ij,kl->ijkl", RING, LINE))
    shutil.copy(ROOT / "tests/support/user_models.py", tmp_path / "mine.py")
    n = [5, {"start": 10, "stop": 1000, "num": 3, "log": True}, {"start": 6, "stop": 8, "step": 2}]
    amounts = {"states": 10, "draws": 10, "precision": 0.5, "max_states": 20}
    studies = {
        "runs": {"model": "runs", "grid": {"n": n, "p": "0.5", "d": 2}} | amounts,
        "iid": {"model": "iid", "grid": {"n": 5, "d": 1}, "options": {"law": "uniform"}},
        "mann_whitney": {"model": "mann_whitney", "grid": {"n": 5, "p": 0.5}},
        "descents": {"model": "descents", "grid": {"n": 5}},
        "inversions": {"model": "inversions", "grid": {"n": 5}},
        "cyclic_chain": {"model": "cyclic_chain", "grid": {"n": 5, "d": 4}},
        "product": {"model": "matrices", "options": {"b": "b.npy", "c": "b.npy"}},
        "general": {"model": "matrices", "grid": {"n": 4}, "options": {"a": "a.npy"}},
        "mine": {
            "model": "mine.py:Binomial",
            "grid": {"n": 5, "p": "0.5"},
            "steps": 16,
            "fit_states": 1000,
        },
    }
    config = {"seed": 2, "results": "out", "cluster": cluster, "studies": studies}
    (tmp_path / "c.yaml").write_text(yaml.safe_dump(config))
    result = invoke("plan", tmp_path / "c.yaml", "--results", tmp_path / "elsewhere")
    assert result.exit_code == 0 and all(name in result.stdout for name in studies), result.stderr


@pytest.mark.slow
def test_commands_and_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("b.npy", LINE)
    np.save("w.npy", RING)
    (tmp_path / "y.csv").write_text("k,y\n" + "".join(f"{k},{k * k}\n" for k in range(5)))
    (tmp_path / "c.yaml").write_text("studies: {s: {model: descents, grid: {n: 4}, draws: 100}}")
    run(tmp_path, "c.yaml", "--results", "out", "--cores", "1", "--", "--until", "compare")
    assert set(sp.open_cube("out/s").attrs) >= {
        "study",
        "model",
        "seed",
        "config",
        "versions",
        "audit",
    }
    simulated = set(sp.open_cube("out/s/simulate.zarr"))
    assert simulated >= {"W", "W_next", "group_count", "group_mean", "group_squares", "group_noise"}
    for stage, name in (("derive", "Lambda"), ("estimate", "A"), ("compare", "kolmogorov")):
        assert sp.open_cube(f"out/s/{stage}.zarr")[name].notnull().all()
    shared = "--alternative two-sided --permutations 99 --seed 3 --plot null.svg --json"
    for line in (
        *("-h", "--help", "--version"),
        *(
            f"init {x}/c.yaml --example {x}"
            for x in ("quick", "full", "slurm", "models", "triangles")
        ),
        *(f"{command} c.yaml --results out" for command in ("plan", "status", "clean")),
        *(f"clean c.yaml --results out {flag}" for flag in ("-n", "--dry-run")),
        "show out/s/cube.zarr n=4 --var A --var B --csv",
        f"mantel b.npy w.npy --method spearman {shared}",
        *(
            f"moran w.npy y.csv --column y --id k --weights {x} {shared}"
            for x in ("row", "binary", "raw")
        ),
    ):
        result = invoke(*line.split())
        assert result.exit_code == 0 and result.stdout, (line, result.stderr)
    assert set(json.loads(result.stdout)) >= set(RESULT.split())
