"""The whole call of a test on data, beside the tools that people use."""

import numpy as np
from scipy.spatial.distance import pdist, squareform

import stein_pipeline as sp
from benchmarks.measure import in_a_process, medians, row
from tests.support.maps import ones_on_a_ring, ring

N = 9999


def _beside(work, peer, theirs, ours, repeats):
    slow, full, bare = medians(theirs, ours, lambda: ours(bound=False), repeats=repeats)
    detail = f"{full:.2g} s against {slow:.2g} s"
    yield row(f"{work}: time less {peer}'s", full - slow, unit=" s", detail=detail)
    yield row(f"{work}, no bound: speed over {peer}'s", slow / bare)


def moran():
    import esda
    from libpysal.weights import lat2W

    for side, repeats in ((10, 7), (44, 5), (200, 3)):
        w, y = lat2W(side, side), np.random.default_rng(1).normal(size=side**2)
        ours, theirs = sp.moran(w, y, permutations=9), esda.Moran(y, w, permutations=0)
        np.testing.assert_allclose([ours.statistic, ours.variance], [theirs.I, theirs.VI_rand])
        yield from _beside(
            f"Moran, {side**2:,} regions",
            "esda",
            lambda w=w, y=y: esda.Moran(y, w, permutations=N),
            lambda w=w, y=y, **options: sp.moran(w, y, permutations=N, **options),
            repeats,
        )


def mantel():
    from skbio.stats.distance import DistanceMatrix, mantel

    for n, repeats in ((50, 15), (500, 5)):
        places = np.random.default_rng(1).random((2, n, 3))
        b, c = (DistanceMatrix(squareform(pdist(x))) for x in places)
        np.testing.assert_allclose(sp.mantel(b, c, permutations=9).statistic, mantel(b, c)[0])
        yield from _beside(
            f"Mantel, n = {n}",
            "scikit-bio",
            lambda b=b, c=c: mantel(b, c, permutations=N),
            lambda b=b, c=c, **options: sp.mantel(b, c, permutations=N, **options),
            repeats,
        )


def columns():
    """Each column costs esda the same, so it is timed on five of them."""
    import esda
    from libpysal.weights import lat2W

    w, y = lat2W(56, 56), np.random.default_rng(1).poisson(0.5, (3136, 1000))
    five, ours = medians(
        lambda: [esda.Moran(y[:, k], w, permutations=N) for k in range(5)],
        lambda: sp.moran_table(w, y, permutations=N),
        repeats=3,
    )
    work, detail = "1,000 columns on 3,136 regions", f"{ours:.2g} s against {200 * five:,.0f} s"
    yield row(f"{work}: speed over a loop of esda", 200 * five / ours, detail=detail)


def far_tail():
    for k in (2500, 100):
        (y, p), w, found = ones_on_a_ring(5000, k, 1e-9), ring(5000), []

        def test(y=y, w=w, found=found):
            found.append(sp.moran(w, y, seed=len(found)))

        (seconds,) = medians(test, repeats=5)
        work = f"A ring of 5,000 with {k:,} ones, p = {p:.1e}"
        yield row(f"{work}: time", seconds, unit=" s")
        widest = max(x.pvalue_high / x.pvalue_low for x in found)
        yield row(f"{work}: the ratio of the interval's ends, worst of six", widest)


def regions():
    def measured(side):
        made = f"from tests.support.maps import lattice; w = lattice({side})"
        made += f"; y = np.random.default_rng(1).normal(size={side}**2)"
        made += "; sp.moran(lattice(4), y[:16], permutations=9, bound=False)"
        return in_a_process(made, f"sp.moran(w, y, permutations={N})")

    found = [measured(side) for side in (100, 316, 1000)]
    for small, large, name in zip(found, found[1:], ("10⁵ over 10⁴", "10⁶ over 10⁵"), strict=False):
        for k, (what, unit) in enumerate((("time", "s"), ("peak memory", "MB"))):
            detail = f"{large[k]:.3g} {unit} against {small[k]:.3g} {unit}"
            yield row(f"Moran, regions {name}: {what}", large[k] / small[k], detail=detail)
