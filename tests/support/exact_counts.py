"""Laws in whole numbers or long floats, by the plainest recursions and without the package."""

from itertools import accumulate
from math import comb, factorial

import numpy as np
from scipy import special, stats

LEVELS = [1e-9, 1e-6, 1e-4, 1e-3, 0.01, 0.05]


def sizes(mass):
    """(levels, sides), for probabilities of 0, 1, 2, …"""
    k = np.arange(len(mass)) - np.argmax(mass)
    x = k - mass @ k
    x /= np.sqrt(mass @ x**2)
    return np.array([[mass[x <= -z].sum(), mass[x >= z].sum()] for z in stats.norm.isf(LEVELS)])


def runs(n, p, d):
    """Site by site, for each length of the run of ones that crosses the circle's seam."""
    mass = np.zeros((d, d, n + 1))
    mass[range(d), range(d), 0] = 1
    for _ in range(n):
        after = np.zeros_like(mass)
        after[:, 0], after[:, 1:] = (1 - p) * mass.sum(axis=1), p * mass[:, :-1]
        after[:, -1, 1:] += p * mass[:, -1, :-1]
        mass = after
    return np.trace(mass)


def two_runs(n, p, values):
    """P(V = v) for 2-runs: r runs of ones hold v + r ones, in (n/r) C(·) C(·) ways."""

    def log_comb(a, b):
        return special.gammaln(a + 1) - special.gammaln(b + 1) - special.gammaln(a - b + 1)

    found = []
    for v in values:
        middle = n * p * (1 - p)
        reach = 40 + 25 * np.sqrt(middle)
        r = np.arange(max(1, int(middle - reach)), min(int(middle + reach), (n - v) // 2) + 1)
        ways = np.log(n / r) + log_comb(v + r - 1, r - 1) + log_comb(n - v - r - 1, r - 1)
        found.append(np.exp(ways + (v + r) * np.log(p) + (n - v - r) * np.log1p(-p)).sum())
    return np.array(found)


def q_product(above, below, total):
    """The coefficients of ∏(1 − q^above)/(1 − q^below), over their total."""
    counts = [1] + [0] * (sum(above) - sum(below))
    for a, b in zip(above, below, strict=True):
        counts = [x - (counts[k - a] if k >= a else 0) for k, x in enumerate(counts)]
        for start in range(b):
            counts[start::b] = accumulate(counts[start::b])
    return np.array([count / total for count in counts])


def inversions(n):
    return q_product(range(1, n + 1), [1] * n, factorial(n))


def mann_whitney(n_x, n_y):
    return q_product(range(n_y + 1, n_y + n_x + 1), range(1, n_x + 1), comb(n_x + n_y, n_x))
