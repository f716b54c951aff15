"""Ratios of polynomials in n and p, factored as a probabilist writes them."""

from typing import Any

import sympy

Expression = Any  # of SymPy

n, p = sympy.symbols("n p")


def factored(x: Expression) -> Expression:
    """A ratio of polynomials as a product of factors, with 1 − p in the place of p − 1."""
    top, bottom = map(_of_polynomial, sympy.fraction(sympy.together(x).cancel()))
    return sympy.factor_terms(top / bottom)


def _of_polynomial(x: Expression) -> Expression:
    number, factors = sympy.factor_list(x, n, p)
    powers = []
    for factor, power in factors:
        if factor.subs({n: 10**6, p: sympy.S.Half}) < 0:  # it is to be positive where it matters
            factor, number = -factor, number * (-1) ** power
        powers.append(factor**power)
    return sympy.Mul(number, *powers)
