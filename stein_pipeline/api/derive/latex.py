"""A derivation's paragraphs in LaTeX.

They need amsmath alone, and use commands only within formulas, so that a notebook shows them too.
"""

from itertools import combinations_with_replacement, product
from typing import Any

import sympy

from stein_pipeline.answers.every_n import CONSTANT_DIGITS
from stein_pipeline.answers.numbers import upwards
from stein_pipeline.api.derive.escape import in_math, scientific
from stein_pipeline.api.derive.factored import Expression, factored
from stein_pipeline.api.derive.words import Words

WIDEST_MATRIX = 5  # columns that fit across a page


def definitions(words: Words, columns: list[str]) -> str:
    """The state and its counts."""
    named = ", ".join(f"$V_{{{k}}}$ ({in_math(name)})" for k, name in enumerate(columns, 1))
    return f"{words.setting} The vector $V$ holds {named}."


def embedding(words: Words, mean: Any, Lambda: Any, Sigma: Any) -> list[str]:
    """The paragraphs on the exchangeable pair with its Λ, on the mean, and on Σ."""
    every = range(len(mean))
    pair = (
        f"Make $X'$ from $X$ by {words.step}, and let $V'$ be its counts. The pair is "
        r"exchangeable, and $\mathrm{E}[V' - V \mid X] = -\Lambda (V - \mathrm{E} V)$, where"
    )
    means = [rf"$\mathrm{{E}} V_{{{i + 1}}} = {_breakable(mean[i])}$" for i in every]
    covariances = [_entry("Sigma", Sigma, i, j) for i, j in combinations_with_replacement(every, 2)]
    return [
        f"{pair}\n{_matrix_Lambda(Lambda, words.places)}",
        "The means are:",
        *means,
        r"The covariance matrix $\Sigma$ of $V$ is symmetric, and has these entries:",
        *covariances,
    ]


def _matrix_Lambda(Lambda: Any, places: Expression) -> str:
    """Λ as a matrix over the number of a step's places; or entry by entry, if it is too wide."""
    if Lambda.cols > WIDEST_MATRIX:
        every = product(range(Lambda.cols), repeat=2)
        entries = [_entry("Lambda", Lambda, i, j) for i, j in every if Lambda[i, j]]
        return "\n\n".join([r"these entries of $\Lambda$ are not 0:", *entries])
    common = factored(1 / places)
    rows = [" & ".join(sympy.latex(factored(x / common)) for x in row) for row in Lambda.tolist()]
    body = " \\\\\n".join(rows)
    matrix = f"\\begin{{pmatrix}}\n{body}\n\\end{{pmatrix}}"
    return f"\\[\n\\Lambda = {sympy.latex(common)} {matrix}.\n\\]"


def _entry(name: str, matrix: Any, i: int, j: int) -> str:
    return f"$\\{name}_{{{i + 1},{j + 1}}} = {_breakable(matrix[i, j])}$"


def _breakable(x: Expression) -> str:
    """A product in plain brackets, within which a long sum can go on in the next line."""
    number, rest = x.as_coeff_Mul()
    top, bottom = sympy.fraction(rest)
    sign = "-" if number < 0 else ""
    front = abs(number) / bottom
    factors = "" if top == 1 else sympy.latex(top).replace(r"\left(", "(").replace(r"\right)", ")")
    if top.is_Add and (sign or front != 1):
        factors = f"({factors})"
    return f"{sign}{'' if front == 1 and factors else sympy.latex(front)} {factors}".strip()


def theorem(words: Words, target: int, from_n: int, constant: float, rate: float) -> str:
    """The statement for every larger n, about the count with the number `target`."""
    V = f"V_{{{target}}}"
    standardised = rf"\frac{{{V} - \mathrm{{E}} {V}}}{{\sqrt{{\operatorname{{Var}} {V}}}}}"
    C = scientific(upwards(constant, CONSTANT_DIGITS))
    power = "n" if rate == 1 else r"\sqrt{n}"
    return (
        rf"$\textbf{{Theorem.}}$ {words.condition}For every $n \ge {from_n}$,"
        "\n\\[\n"
        rf"\sup_z \left| \mathrm{{P}} \left( {standardised} \le z \right) - \Phi(z) \right| "
        rf"\le \frac{{{C}}}{{{power}}},"
        "\n\\]\n"
        r"where $\Phi$ is the standard normal distribution function."
    )
