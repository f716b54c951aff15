"""`summary`, and the answer in words."""

import csv
import io
import re
import zipfile

import numpy as np
import pytest
import small_cubes
from scipy import stats
from small_cubes import joined
from spearman import Spearman
from sweeps import ROOT, invoke
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.along_n import answers_along_n
from stein_pipeline.cubes.selection import as_whole_cube
from stein_pipeline.models import IID, CyclicChain


@pytest.fixture
def runs():
    return small_cubes.runs_by_p_n()


def test_the_summary_of_a_binomial():
    frame = sp.summary(joined([sp.analyse(IID(n, 0.3), 0, 0) for n in (50, 400)], "n"))
    assert frame.shape == (2, 25) and frame.index.names[0] == "n"
    for (n, *_), row in frame.iterrows():
        law, k = stats.binom(n, 0.3), np.arange(n + 1)
        z = (k - law.mean()) / law.std()
        gap = max(abs(law.cdf(k - j) - stats.norm.cdf(z)).max() for j in (0, 1))
        sizes = [law.pmf(k)[side * z >= stats.norm.isf(0.001)].sum() for side in (-1, 1)]
        found = row[["kolmogorov", "skewness", "size_0.001"]].astype(float)
        assert_close(found, [gap, law.stats("s"), max(sizes)], rtol=1e-6)
        assert row.guaranteed and gap < row.best_bound < 3 * gap and row.status == "ok"
        assert (row.filter(like="_error") == 0).all()


def test_an_estimate_is_no_guarantee_and_the_unknown_is_nan():
    cell = sp.analyse(Spearman(12), 200, 5000, fit_states=2000)
    row = sp.summary(cell).iloc[0]
    assert not row.guaranteed and row.best_bound == cell.second_order_kolmogorov_bound
    assert row.best_bound_error == 1.96 * cell.second_order_kolmogorov_bound_se
    assert row["size_1e-06"] == 0 < row["size_1e-06_error"] and row.kolmogorov_error > 0
    assert "Nothing is guaranteed" in answers_along_n(as_whole_cube(cell))[0]
    row = sp.summary(chain := sp.analyse(CyclicChain(10, 4), 100, 0)).iloc[0]
    assert np.isnan(row.best_bound) and not row.guaranteed and "not exchangeable" in row.status
    assert (
        "There is no bound at n = 10 (the pair is not exch"
        in answers_along_n(as_whole_cube(chain))[0]
    )


def test_a_guarantee_comes_before_a_smaller_estimate(runs):
    frame = sp.summary(runs.assign(kolmogorov_bound=runs.kolmogorov_bound / 100))
    assert frame.guaranteed.all()
    assert (frame.best_bound == runs.second_order_kolmogorov_bound_exact.values.ravel()).all()


def test_a_released_cube_and_the_command(tmp_path):
    zipfile.ZipFile(ROOT / "tests/data/cube-version-1.zip").extractall(store := tmp_path / "c.zarr")
    cube, frame = sp.open_cube(store), sp.summary(store)
    assert frame.index.names == ["n", "p", "d"] and len(frame) == cube.status.size
    assert_close(frame.best_bound, cube.kolmogorov_bound_exact.values.ravel(), with_gaps=True)
    assert frame.skewness.isna().all() and frame["size_0.05"].isna().all()
    chosen = store, "n=100", "p=0.5", "d=2", "--summary"
    (row,) = csv.DictReader(io.StringIO(invoke("show", *chosen, "--csv").stdout))
    assert len(row) == 28 and float(row["kolmogorov"]) == frame.kolmogorov[100, 0.5, 2]
    assert invoke("show", *chosen).stdout.splitlines()[1].split()[:4] == [
        "100",
        "0.5",
        "2",
        f"{frame.kolmogorov[100, 0.5, 2]:.4g}",
    ]
    assert invoke("show", *chosen, "--var", "A").exit_code == 2


def test_the_answer_in_words(runs):
    rare, fair = answers_along_n(as_whole_cube(runs))
    distance = runs.kolmogorov_exact.sel(p=0.5).values
    assert f"by up to {distance[0]:.2g} at n = 100, and by up to {distance[2]:.2g} at" in fair
    assert distance[1] > 0.01 and sp.required_n(0.01, 0.5, 3).refined_kolmogorov_bound < 10**5
    assert "stays under 0.01 from n = 100,000, and that is guaranteed from n = 100,000" in fair
    assert "no bound guarantees that" in rare
    assert "does not stay under 0.01" in answers_along_n(as_whole_cube(runs.isel(n=[0, 1])))[0]
    claimed = float(fair.partition("at most ")[2].split()[0])
    assert 1 <= claimed / runs.second_order_kolmogorov_bound_exact.sel(p=0.5, n=10**5) < 1.1


def test_the_answer_claims_nothing_of_unknown_cells_or_noise(runs):
    (answer,) = answers_along_n(as_whole_cube(runs.sel(p=0.5).reindex(n=[100, 10**5, 10**6])))
    assert "Where it is known, the error stays" in answer and "known at n = 1,000,000." in answer
    noisy = runs.sel(p=0.5).drop_vars(
        [name for name in runs if "kolmogorov" in name and "exact" in name]
    )
    noisy = noisy.assign(
        kolmogorov=0 * noisy.kolmogorov + 0.11,
        kolmogorov_margin=0 * noisy.kolmogorov + 0.09,
        kolmogorov_is_noise=noisy.kolmogorov >= 0,
    )
    assert "is not seen to stay under" in answers_along_n(as_whole_cube(noisy))[0]


def test_an_intervals_error_can_pass_the_bound_but_not_its_double():
    cell = sp.analyse(IID(10**5, 0.5), 0, 0)
    bound = sp.summary(cell).best_bound.item()
    assert bound < stats.binom.pmf(50_000, 10**5, 0.5) < 2 * bound
    assert re.search(
        "one-sided probability.* interval .* twice", answers_along_n(as_whole_cube(cell))[0]
    )


def test_a_selection_is_not_given_a_false_label(runs):
    assert sp.summary(runs.sel(tail_side="lower"))["size_0.05"].isna().all()
    assert sp.summary(runs.stack(cell=["n", "p"])).index[1][0] == "n=100, p=0.5"
    assert sp.summary(runs.sel(p=0.5).drop_vars("n")).index[2][0] == "position 2"
    with pytest.raises(sp.InputError, match="different cells have the same n"):
        sp.summary(runs.assign_coords(n=[1, 1, 2]))


def test_an_answer_has_a_paragraph_for_each_question_and_names_the_columns_n():
    line = as_whole_cube(small_cubes.runs_by_p_n().sel(p=[0.5]))
    (answer,) = answers_along_n(line)
    test, error, columns = answer.split("\n\n")
    assert test.startswith("The two-sided 5% test") and error.startswith("A one-sided probability")
    (alone,) = (sentence for sentence in columns.split(". ") if "column alone" in sentence)
    assert alone.endswith("at n = 100,000")
