"""Formulas and the statement for every larger n, against the paper, brute force and the cube."""

import os
import re
import shutil
import subprocess
import sys
from fractions import Fraction
from itertools import combinations, permutations

import numpy as np
import pytest
import sympy
from click.testing import CliRunner
from reference_values import SUBGRAPHS
from sliding_scores import Scored, tabled, words
from spearman import Spearman
from sweeps import ROOT
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline.answers.every_n import RESTS_ON
from stein_pipeline.answers.show import show
from stein_pipeline.cli import main
from stein_pipeline.models import IID, Runs, Subgraph
from stein_pipeline.models.family import N, Ratio
from stein_pipeline.models.subgraphs.patterns import SHAPES, edges_of

n, p = sympy.symbols("n p")
PATTERNS = [name for name in SHAPES if name not in ("edge", "two-edges")]


def numbers(matrix, size, chance):
    return np.array(matrix.subs({n: size, p: sympy.Rational(chance)}), dtype=float)


@pytest.mark.parametrize("row", SUBGRAPHS, ids=lambda x: f"{x['pattern']}-{x['n']:g}")
def test_the_constant_equals_the_reference(row):
    model = Subgraph(int(row["n"]), row["p"], row["pattern"])
    cell = sp.analyse(model, 0, 0)
    assert_close(cell.kolmogorov_constant, row["kolmogorov_constant"], rtol=1e-4)
    assert cell.kolmogorov_rate == 1


def test_a_supremum_far_beyond_n_is_found_at_a_whole_number():
    peak = Ratio(N**0, 1 + (2 * N - 2 * 10**12 - 1) ** 2)
    assert peak.supremum_from(5) == 0.5 and peak.supremum_from(10**12 + 2) == 0.1
    assert Ratio(3 * N, N + 1).supremum_from(5) == 3
    assert Ratio(N**2, N + 1).supremum_from(5) == np.inf


def families():
    rng = np.random.default_rng(36)
    for _ in range(4):
        chance, d = float(rng.uniform(0.02, 0.98)), int(rng.integers(2, 5))
        pattern = str(rng.choice(PATTERNS))
        table = rng.integers(-2, 3, size=(3,) * int(rng.integers(1, 4)) + (2,))
        letters = rng.dirichlet(np.ones(3))
        yield lambda n, chance=chance, d=d: Runs(n, chance, d)
        yield lambda n, chance=chance: IID(n, chance)
        yield lambda n, chance=chance, pattern=pattern: Subgraph(n, chance**3, pattern)
        yield lambda n, table=table, letters=letters: tabled(n, table, probabilities=letters)
    yield lambda n: IID(n, law="exponential")
    # Most of this variance is the ends', so √n times the bound rises for long.
    yield lambda n: Scored(n, 2, lambda x: 9 * x[:, 1] - 8 * x[:, 0], probabilities=(0.7, 0.3))


@pytest.mark.parametrize("model_at", list(families()))
def test_no_larger_n_breaks_a_statement(model_at):
    sizes = [24, 25, 31, 60, 300, 3000, 10**9]
    cells = [sp.analyse(model_at(size), 0, 0) for size in sizes]
    for k, start in enumerate(cells):
        statement = start.kolmogorov_constant.item() / np.power(
            sizes[k:], start.kolmogorov_rate.item()
        )
        bounds = np.array([x.second_order_kolmogorov_bound_exact for x in cells[k:]])
        assert (bounds <= statement * (1 + 1e-9)).all()
        assert not (np.array([x.kolmogorov_exact for x in cells[k:]]) > statement).any()
    assert_close(statement, bounds, rtol=1e-3)  # at 10⁹ nothing is given away
    found = sp.derive(model_at(sizes[0]))
    assert found.constant == cells[0].kolmogorov_constant
    least = found.required_n(0.01)
    assert_close([x.guaranteed_from_n for x in cells], least, rtol=1e-6)
    if least < 10**9:
        at, below = (sp.derive(model_at(x)).constant / x**found.rate for x in (least, least - 1))
        assert at <= 0.01 < below


def test_a_supremum_that_is_not_at_n_raises_the_constant():
    score = Scored(12, 2, lambda x: 9 * x[:, 1] - 8 * x[:, 0], probabilities=(0.7, 0.3))
    cell = sp.analyse(score, 0, 0)
    assert cell.kolmogorov_constant > 1.5 * np.sqrt(12) * cell.second_order_kolmogorov_bound_exact


@pytest.mark.parametrize("chance", [0.9, 0.5, 0.37, 1e-3])
def test_a_score_whose_variance_stays_bounded_gets_none(chance):
    score = Scored(100, 2, lambda x: 0.1 * (x[:, 1] - x[:, 0]), probabilities=(1 - chance, chance))
    cell, found = sp.analyse(score, 0, 0), sp.derive(score)
    assert np.isnan([cell.kolmogorov_constant, cell.kolmogorov_rate, found.constant]).all()
    assert "variance stays bounded" in cell.notes.item() and "stays bounded" in str(found)
    assert "guaranteed for every" not in show(cell)
    with pytest.raises(sp.NotCovered, match="stays bounded"):
        found.required_n(0.1)


def test_below_the_first_n_the_statement_starts_later():
    cell = sp.analyse(Runs(8, 0.5, 3), 0, 0)
    assert np.isnan(cell.kolmogorov_constant) and "only from n = 11" in cell.notes.item()
    assert sp.derive(Runs(8, 0.5, 3)).from_n == 11
    short, long = (sp.derive(words(size, ["101"], probabilities=(0.5, 0.5))) for size in (4, 18))
    assert (short.from_n, short.constant) == (18, long.constant) and short.Lambda is None


@pytest.mark.parametrize(
    "model",
    [sp.models.Descents(10), Spearman(5), words(50, ["11"], transitions=[[0.9, 0.1], [0.5, 0.5]])],
)
def test_other_models_say_that_they_have_none(model):
    found = sp.derive(model)
    assert np.isnan(found.constant) and found.from_n is None and found.Sigma is None
    assert str(found).startswith("There is no statement") and "Theorem" not in found.latex()


@pytest.mark.parametrize("d", [2, 3, 6])
def test_runs_equal_the_papers_formulas(d):
    found = sp.derive(Runs(100, 0.3, d))
    V = sympy.symbols(f"V1:{d + 1}")
    for i in range(1, d + 1):
        drift = (
            -((d + i - 2) * V[i - 1] - 2 * sum(p ** (i - k) * V[k - 1] for k in range(1, i))) / n
        )
        assert sympy.expand(drift + (found.Lambda * sympy.Matrix(V))[i - 1]) == 0  # (4.3)
        for j in range(1, i + 1):
            middle = 2 * sum(p ** (i + j - l) for l in range(1, j))
            paper = n * ((i - j + 1) * p**i + middle - (i + j - 1) * p ** (i + j))  # (4.4)
            assert sympy.expand(found.Sigma[i - 1, j - 1] - paper) == 0
    assert found.Sigma.is_symmetric()


@pytest.mark.parametrize("model", [Runs(40, 0.3, 4), *(Subgraph(40, 0.3, x) for x in PATTERNS)])
def test_the_formulas_equal_a_cell(model):
    found, cell = sp.derive(model), sp.analyse(model, 0, 0)
    sd = cell.column_sd.values
    assert_close(numbers(found.mean, 40, 0.3)[:, 0], cell.column_mean)
    assert_close(numbers(found.Lambda, 40, 0.3), cell.Lambda.values * sd[:, None] / sd)
    assert_close(numbers(found.Sigma, 40, 0.3), cell.Sigma.values * np.outer(sd, sd))


@pytest.mark.parametrize("size", [4, 5, 6])
@pytest.mark.parametrize("pattern", ["triangle", "four-cycle", "four-clique"])
def test_subgraph_formulas_equal_enumeration(pattern, size):
    found, chance = sp.derive(Subgraph(size, 0.5, pattern)), Fraction(3, 10)
    bit = {frozenset(pair): 1 << k for k, pair in enumerate(combinations(range(size), 2))}
    graphs = np.arange(2 ** len(bit))

    def count(name):
        edges = edges_of(SHAPES[name])
        maps = permutations(range(size), 4)
        copies = {sum(bit[frozenset((to[u], to[v]))] for u, v in edges) for to in maps}
        return sum(graphs & copy == copy for copy in copies)

    V = np.column_stack([count(name) for name in found.columns])
    mass = 0.3 ** V[:, 0] * 0.7 ** (len(bit) - V[:, 0])
    centred = V - mass @ V
    drift = sum(0.3 * V[graphs | x] + 0.7 * V[graphs & ~x] - V for x in bit.values()) / len(bit)
    assert_close(numbers(found.mean, size, chance)[:, 0], mass @ V)
    assert_close(numbers(found.Sigma, size, chance), centred.T @ (mass[:, None] * centred))
    assert_close(-centred @ numbers(found.Lambda, size, chance).T, drift, atol=1e-10)


def test_the_formulas_are_factored():
    variance = sp.derive(Subgraph(10, 0.5, "triangle")).Sigma[2, 2]
    assert {n, p**3, 1 - p, n - 1, n - 2} <= set(variance.args)


class Awkward_Name(sp.Sliding):
    n, width, probabilities = 30, 2, (1e-5, 0.5 - 1e-5, 0.5)
    names = (r"50% of a_b & {c} #1 $x^2$ ~ \input{none} <|> -- !`", "größe é λ ≥ 日本 🙂\n\nend")

    def score(self, windows):
        return np.column_stack([windows[:, 0], windows.prod(axis=1)])


def test_the_latex_compiles_with_amsmath_alone(tmp_path):
    if not shutil.which("pdflatex"):
        assert not os.environ.get("REQUIRE_LATEX"), "pdflatex is required"
        pytest.skip("needs pdflatex on the path")
    models = [Awkward_Name(), Subgraph(100, 0.5, "triangle"), Runs(100, 1e-7, 3), IID(9, 0.5)]
    models += [Subgraph(9, 0.5, "four-cycle"), Subgraph(9, 0.5, "four-clique"), Spearman(5)]
    body = "\n\\bigskip\n\n".join(sp.derive(model).latex() for model in models)
    start = r"\documentclass{article}\usepackage{amsmath}\begin{document}"
    (tmp_path / "page.tex").write_text(f"{start}\n{body}\\end{{document}}\n", encoding="ascii")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "Missing character" not in done.stdout, done.stdout
    assert all(float(x) < 30 for x in re.findall(r"Overfull \\hbox \(([\d.]+)pt", done.stdout))
    assert r"\text{50\%}" in body and r"\text{a\_b}" in body and r"\input" not in body


def test_the_theorem_rounds_up_and_says_what_it_rests_on():
    found = sp.derive(Subgraph(100, 0.5, "two-star"))
    assert 1.43 < found.constant < 1.435 and r"\frac{1.44}{n}" in found.latex()
    assert "1.44/n" in str(found) and found._repr_latex_() == found.latex()
    assert "second-order Kolmogorov bound" in found.latex() and "numerically" in found.latex()


def test_the_readmes_guarantee_leads_to_the_same_words():
    link = re.search(r"\[guaranteed\]\(([^)#]+)", (ROOT / "README.md").read_text())
    assert RESTS_ON in " ".join((ROOT / link[1]).read_text().replace("> ", "").split())


def test_a_sliding_statement_says_that_its_letters_are_fixed():
    found = sp.derive(words(100, ["1"], probabilities=(0.8, 0.2)))
    assert "chances held as they are at n = 100" in " ".join(str(found).split())
    assert "the probabilities $0.8$, $0.2$" in found.latex()


def test_the_verdict_speaks_of_every_n():
    cell = sp.analyse(Subgraph(100, 0.5, "triangle"), 0, 0)
    text = " ".join(show(cell).split())
    assert "for every n ≥ 207." in text and "For every n ≥ 100, the error is at most 2.27/n" in text
    mine = " ".join(show(sp.analyse(words(30, ["11"], probabilities=(0.5, 0.5)), 0, 0)).split())
    assert "for every line of at least" in mine


@pytest.mark.parametrize(
    ("arguments", "status", "expected"),
    [
        ("subgraph n=1e2 p=0.5 pattern=triangle", 0, "Λ[3, 3] = 6/(n*(n - 1))"),
        ("runs n=100 p=0.5 d=2 --latex", 0, r"\begin{pmatrix}"),
        ("iid n=10 law=uniform", 0, "independent uniform values"),
        (f"{ROOT}/examples/dna_word.py:Word n=10 word=ACA", 0, "For every n ≥ 18"),
        ("descents n=10", 0, "There is no statement"),
        ("runs n=100 p=0.5", 2, "needs a value for d"),
        ("runs n=100 p=0.5 d=2 q=1", 2, "no argument 'q'"),
        ("runs n=x p=0.5 d=2", 2, "n: 'x' is not a finite number"),
        ("runs 100", 2, "name=value"),
        ("runs n=5 n=6", 2, "given twice"),
        ("run n=100", 2, "unknown model"),
    ],
)
def test_the_command(arguments, status, expected):
    done = CliRunner().invoke(main, ["derive", *arguments.split()])
    assert done.exit_code == status and expected in " ".join(done.output.split())


def test_nothing_else_imports_sympy():
    code = (
        "import sys, stein_pipeline as sp, stein_pipeline.cli, stein_pipeline.answers.show\n"
        "sp.analyse(sp.models.Subgraph(9, 0.5, 'triangle'), 0, 0)\n"
        "sys.exit('sympy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
