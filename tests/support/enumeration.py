"""The paper's definitions, by brute force over every state and step, without the package."""

from dataclasses import dataclass
from itertools import combinations, permutations, product

import numpy as np
from scipy import integrate, linalg, optimize, stats


@dataclass
class Chain:
    """States with probabilities `mass` and statistics V; from state s, a step leads to
    after[s, k] with the probability chance[k]."""

    mass: np.ndarray
    V: np.ndarray
    after: np.ndarray
    chance: np.ndarray
    target: int

    def scaled(self, scale):
        return Chain(
            self.mass, (self.V - self.mass @ self.V) / scale, self.after, self.chance, self.target
        )

    @property
    def Delta(self):
        return self.V[self.after] - self.V[:, None]

    @property
    def Sigma(self):
        return np.einsum("s,si,sj->ij", self.mass, self.V, self.V)

    @property
    def drift(self):
        return np.einsum("k,ski->si", self.chance, self.Delta)

    @property
    def second(self):
        return np.einsum("k,ski,skj->sij", self.chance, self.Delta, self.Delta)

    def sd(self, x):
        return np.sqrt(np.tensordot(self.mass, (x - np.tensordot(self.mass, x, 1)) ** 2, 1))

    def ABC(self, Lambda):
        weights, size = np.abs(np.linalg.inv(Lambda)).sum(axis=0), np.abs(self.Delta)
        B = np.einsum("s,m,i,smi,smj,smk->", self.mass, self.chance, weights, size, size, size)
        R = self.drift + self.V @ Lambda.T
        return weights @ self.sd(self.second).sum(axis=1), B, weights @ self.sd(R)

    def theorem_2_1(self, Lambda):
        """(2.2) for the cosine and sine in two directions, and for the bump."""
        (A, B, C), d = self.ABC(Lambda), len(self.Sigma)
        t = [1 / np.sqrt(u @ self.Sigma @ u) for u in (np.eye(d)[self.target], np.ones(d))]
        x = np.linspace(0, 2, 2_000_001)
        bump = [np.exp(-0.5), 1, np.max((3 * x - x**3) * np.exp(-x * x / 2))]
        norms = [(s, s**2, s**3) for s in np.repeat(t, 2)] + [bump]
        root = np.sqrt(abs(self.Sigma).max())
        return [h2 * A / 4 + h3 * B / 12 + (h1 + d * root * h2 / 2) * C for h1, h2, h3 in norms]

    def projection(self, Lambda, u):
        """δ, G and ρ in the direction u."""
        t = u / np.sqrt(u @ self.Sigma @ u)
        g = t @ np.linalg.inv(Lambda)
        return self.Delta @ t, self.Delta @ g, (self.drift + self.V @ Lambda.T) @ g

    def refined_terms(self, Lambda, u):
        delta, G, rho = self.projection(Lambda, u)
        T = (G * delta) @ self.chance / 2
        return {
            "K0": abs(1 - self.mass @ T),
            "S": self.sd(T),
            "K2": np.sqrt(self.mass @ ((abs(G) * delta) @ self.chance) ** 2),
            "K3": self.mass @ abs(G * delta**2) @ self.chance,
            "K4": np.sqrt(self.mass @ rho**2),
            "K5": self.mass @ abs(G * delta**3) @ self.chance,
        }

    def K7(self, Lambda, u):
        delta, G, _ = self.projection(Lambda, u)
        return np.sqrt(self.mass @ (abs(G * delta) * delta @ self.chance) ** 2)

    def whitened(self, Lambda):
        """Y, Δ and G on the principal axes of Σ, for a Λ that maps Σ's range to itself."""
        variances, axes = np.linalg.eigh(self.Sigma)
        kept = variances > 1e-10 * variances[-1]
        S = axes[:, kept] / np.sqrt(variances[kept])
        return self.V @ S, self.Delta @ S, self.Delta @ np.linalg.inv(Lambda).T @ S

    def joint_terms(self, Lambda):
        Y, Delta, G = self.whitened(Lambda)
        w, norm = self.chance, np.linalg.norm
        arrays = {
            "J1": np.einsum("m,smi,smj->sij", w, G, Delta) / 2 - np.eye(Y.shape[1]),
            "J3": np.einsum("m,smi,smj,smk->sijk", w, G, Delta, Delta),
            "J4": np.einsum("m,smi->si", w, G) + Y,
            "J5": norm(G, axis=2) * norm(Delta, axis=2) ** 3 @ w,
        }
        squares = {name: (x.reshape(len(Y), -1) ** 2).sum(axis=1) for name, x in arrays.items()}
        return {name: np.sqrt(self.mass @ x) for name, x in squares.items()}

    def refined(self, Lambda, u):
        """The Kolmogorov, Wasserstein and sine bounds in the direction u."""
        K0, S, K2, K3, K4, K5 = self.refined_terms(Lambda, u).values()
        K1 = np.hypot(K0, S)

        def Psi(x):
            first = min(K1, K1 * (0.0768 + 2 * x) ** 0.5, S / 2 + K0)
            return first + K2 / 2 * (0.5 + min(0.5, (0.078 + x) ** 0.5)) + (np.pi / 8) ** 0.5 * K4

        return (
            optimize.brentq(lambda x: Psi(x) - x, 0, 1e9, xtol=1e-14),
            np.sqrt(2 / np.pi) * K1 + K3 / 4 + K4,
            min(K1 / 2, K0 / 2 + S / 3) + min(K3 / 24, K5 / 96) + K4,
        )

    def projected(self, Lambda, u):
        """The Kolmogorov, Wasserstein and sine bounds in the direction u."""
        delta, G, rho = self.projection(Lambda, u)
        K1 = np.sqrt(self.mass @ (1 - (G * delta) @ self.chance / 2) ** 2)
        K2 = np.sqrt(self.mass @ ((abs(G) * delta) @ self.chance) ** 2)
        K3, K4 = self.mass @ (abs(G) * delta**2) @ self.chance, np.sqrt(self.mass @ rho**2)
        return (
            K1 + K2 + np.sqrt(2 * np.pi) / 4 * K4,
            np.sqrt(2 / np.pi) * K1 + K3 / 2 + 2 * K4,
            K1 / 2 + K3 / 12 + K4,
        )

    @property
    def U(self):
        return self.V[:, self.target] / np.sqrt(self.Sigma[self.target, self.target])

    def univariate(self):
        """Remark 4.3's least remainder and (1.3), by least squares for 1/λ."""
        delta = self.U[self.after] - self.U[:, None]
        D = delta @ self.chance
        lam = -(self.mass @ D**2) / (self.mass @ (D * self.U))
        remainder = self.sd(D / lam + self.U)
        third = self.mass @ abs(delta) ** 3 @ self.chance
        return remainder, 6 / lam * self.sd(delta**2 @ self.chance) + 6 * np.sqrt(
            third / lam
        ) + 19 * remainder

    def standardised(self, Lambda):
        S = np.linalg.inv(linalg.sqrtm(self.Sigma).real)
        return Chain(self.mass, self.V @ S, self.after, self.chance, 0).ABC(
            S @ Lambda @ np.linalg.inv(S)
        )

    def distances(self):
        d = len(self.Sigma)
        found = []
        for u in (np.eye(d)[self.target], np.ones(d)):
            x = self.V @ u / np.sqrt(u @ self.Sigma @ u)
            found += [self.mass @ np.cos(x) - np.exp(-0.5), self.mass @ np.sin(x)]
        bump = self.mass @ np.exp(-(self.V**2).sum(axis=1) / 2)
        return np.abs([*found, bump - np.linalg.det(np.eye(d) + self.Sigma) ** -0.5])

    def law(self):
        x, which = np.unique(self.U.round(11), return_inverse=True)
        return x, np.bincount(which, self.mass)

    def kolmogorov(self):
        x, mass = self.law()
        F = np.cumsum(mass)
        return max(abs(F - stats.norm.cdf(x)).max(), abs(F - mass - stats.norm.cdf(x)).max())

    def wasserstein(self):
        x, mass = self.law()
        grid = np.unique(np.concatenate([np.linspace(-9, 9, 200_001), x - 1e-12, x]))
        F = np.append(0, np.cumsum(mass))[np.searchsorted(x, grid, side="right")]
        return integrate.trapezoid(abs(F - stats.norm.cdf(grid)), grid)


def run_counts(bits, d):
    windows = np.cumprod([np.roll(bits, -k, axis=-1) for k in range(d)], axis=0)
    return np.moveaxis(windows.sum(axis=-1), 0, -1)


def _resampling(n, p, blocks):
    """Every sequence of n bits, where a step resamples one of the blocks of positions."""
    codes = np.arange(2**n)
    bits = codes[:, None] >> np.arange(n) & 1
    after, chance = [], []
    for block in blocks:
        for new in product((0, 1), repeat=len(block)):
            kept = codes & ~sum(1 << k for k in block)
            after.append(kept | sum(bit << k for bit, k in zip(new, block, strict=True)))
            chance.append(p ** sum(new) * (1 - p) ** (len(new) - sum(new)) / len(blocks))
    return bits, np.where(bits, p, 1 - p).prod(axis=1), np.array(after).T, np.array(chance)


def runs(n, p, d):
    bits, mass, after, chance = _resampling(
        n, p, [[(i + k) % n for k in range(d - 1)] for i in range(n)]
    )
    scale = np.sqrt(n * p ** np.arange(1, d + 1) * (1 - p))
    return Chain(mass, run_counts(bits, d), after, chance, d - 1).scaled(scale)


def bernoulli_sums(n, p, d):
    bits, mass, after, chance = _resampling(n * d, p, [[k] for k in range(n * d)])
    V = bits.reshape(-1, d, n).sum(axis=2)
    return Chain(mass, V, after, chance, d - 1).scaled(np.sqrt(n * p * (1 - p)))


def cyclic_chain(n, d):
    states = list(product((-1, 1), repeat=n * d))
    number = {x: k for k, x in enumerate(states)}

    def step(x, copy, i, side):
        y = list(x)
        y[copy * d + i] = side * x[copy * d + (i + side) % d]
        return number[tuple(y)]

    moves = list(product(range(n), range(d), (-1, 1)))
    after = np.array([[step(x, *move) for move in moves] for x in states])
    V = np.array(states).reshape(-1, n, d).sum(axis=1)
    mass, chance = np.full(len(states), 1 / len(states)), np.full(len(moves), 1 / len(moves))
    return Chain(mass, V, after, chance, d - 1).scaled(np.sqrt(n))


def permutation_sums(a):
    """Unscaled (V₀, V₁, V₂, D) and T = Σ a(i, j, π(j), π(i)) for each permutation."""
    n = len(a)
    i, j, k, l = np.indices(a.shape)
    a = a * ((i == j) == (k == l))
    states = list(permutations(range(n)))
    number = {pi: s for s, pi in enumerate(states)}
    pi, s = np.array(states), np.arange(n)
    V0 = a[s[:, None], s, pi[:, :, None], pi[:, None, :]].sum(axis=(1, 2))
    T = a[s[:, None], s, pi[:, None, :], pi[:, :, None]].sum(axis=(1, 2))
    singles = (a.sum(axis=(1, 3)) / n, a.sum(axis=(0, 2)) / n, np.einsum("iikk->ik", a))
    V = np.column_stack([V0, *(x[s, pi].sum(axis=1) for x in singles)])

    def swapped(pi, i, j):
        pi = list(pi)
        pi[i], pi[j] = pi[j], pi[i]
        return number[tuple(pi)]

    after = np.array([[swapped(x, *pair) for pair in combinations(range(n), 2)] for x in states])
    chance = np.full(after.shape[1], 1 / after.shape[1])
    return Chain(np.full(len(states), 1 / len(states)), V, after, chance, 0), T


def permutation_statistic(a):
    chain, _ = permutation_sums(a)
    if chain.V[:, 3].std() < 1e-12:
        chain.V = chain.V[:, :3]
    return chain.scaled(chain.V[:, 0].std())


def product_array(b, c):
    return np.einsum("ij,kl->ijkl", b, c)


def rank_array(name, n, n_x=0):
    i, j = np.indices((n, n))
    if name == "mann_whitney":
        return product_array((i < n_x) & (j >= n_x), np.sign(j - i) / 2)
    return product_array(j == i + 1 if name == "descents" else i < j, np.sign(i - j) / 2)


def random_chain(rng, most_columns=2):
    """A reversible chain near a sum of coins, with a Λ that is not the regression's, so K₀ > 0.

    Each move toggles one bit with Metropolis's chance, in eighths.
    """
    n, d = rng.integers(2, 8), rng.integers(1, most_columns + 1)
    codes = np.arange(2**n)
    bits = codes[:, None] >> np.arange(n) & 1
    weight = 2.0 ** -(rng.integers(3, size=2**n) * (rng.random() < 0.5))
    other = codes[:, None] ^ 1 << np.arange(n)
    accepted = np.arange(8) < 8 * (weight[other] / weight[:, None])[..., None]
    after = np.where(accepted, other[..., None], codes[:, None, None]).reshape(2**n, -1)
    noise = 10 ** rng.uniform(-2, 0)
    V = bits @ (1 + noise * rng.normal(size=(n, d))) + noise * rng.exponential(size=(2**n, d))
    chain = Chain(weight / weight.sum(), V, after, np.full(8 * n, 1 / (8 * n)), 0).scaled(1)
    flow = np.einsum("s,si,sj->ij", chain.mass, chain.drift, chain.V)
    return chain, -flow @ np.linalg.inv(chain.Sigma) * (1 + noise * rng.uniform(-0.3, 0.3))


def target_terms(chain, Lambda):
    """The target's K₁ to K₅, and K₇."""
    target = np.eye(len(Lambda))[chain.target]
    terms = chain.refined_terms(Lambda, target)
    K1 = np.hypot(terms.pop("K0"), terms.pop("S"))
    return terms | {"K1": K1, "K7": chain.K7(Lambda, target)}


def linear_statistic(b, c, strata):
    """Σ b[i] c[π(i)] over the permutations within strata, in its own units."""
    n = len(b)
    states = [x for x in permutations(range(n)) if (strata[list(x)] == strata).all()]
    number = {state: k for k, state in enumerate(states)}
    swaps = [(i, j) for i, j in combinations(range(n), 2) if strata[i] == strata[j]]
    chance = np.array([2 / np.sum(strata == strata[i]) for i, _ in swaps]) / (n - len(set(strata)))

    def swapped(state, i, j):
        state = list(state)
        state[i], state[j] = state[j], state[i]
        return number[tuple(state)]

    after = np.array([[swapped(state, *swap) for swap in swaps] for state in states])
    V = np.einsum("i,sik->sk", b, c[np.array(states)])
    return Chain(np.full(len(states), 1 / len(states)), V, after, chance, c.shape[1] - 1)


def copies(adjacent, pattern):
    """How many copies of a pattern, given as in "01 12", each of some adjacency matrices holds."""
    edges = [tuple(map(int, word)) for word in pattern.split()]
    places = {
        frozenset(frozenset((to[u], to[v])) for u, v in edges)
        for to in permutations(range(adjacent.shape[1]), 1 + int(np.max(edges)))
    }
    return sum(np.all([adjacent[:, u, v] for u, v in place], axis=0) for place in places)


def subgraph_counts(n, p, patterns):
    """The copies of each pattern over all graphs, in their own units. A step resamples a pair."""
    pairs = list(combinations(range(n), 2))
    graphs = np.arange(2 ** len(pairs))
    bits = graphs[:, None] >> np.arange(len(pairs)) & 1
    adjacent = np.zeros((len(graphs), n, n), bool)
    for k, (u, v) in enumerate(pairs):
        adjacent[:, u, v] = adjacent[:, v, u] = bits[:, k]
    V = np.column_stack([copies(adjacent, pattern) for pattern in patterns])
    masks = 1 << np.arange(len(pairs))
    after = np.hstack([graphs[:, None] | masks, graphs[:, None] & ~masks])
    chance = np.repeat([p, 1 - p], len(pairs)) / len(pairs)
    return Chain(np.where(bits, p, 1 - p).prod(axis=1), V, after, chance, len(patterns) - 1)
