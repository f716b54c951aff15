"""The whole call of a test on data, beside the tools that people use."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mmwrite
from scipy.spatial import cKDTree
from scipy.spatial.distance import pdist, squareform

import stein_pipeline as sp
from benchmarks.measure import in_a_process, medians, row
from tests.support.maps import hexagons, ones_on_a_ring, ring

N = 9999


def _beside(work, peer, theirs, ours, repeats):
    slow, full, bare = medians(theirs, ours, lambda: ours(bound=False), repeats=repeats)
    for which, seconds in (("with the bound", full), ("no bound", bare)):
        detail = f"{seconds:.2g} s against {slow:.2g} s"
        yield row(f"{work}, {which}: speed over {peer}'s", slow / seconds, detail=detail)


def moran():
    import esda
    from libpysal.weights import lat2W

    for side, repeats in ((10, 7), (44, 5), (200, 3)):
        w, y = lat2W(side, side), np.random.default_rng(1).normal(size=side**2)
        ours, theirs = sp.moran(w, y, permutations=9), esda.Moran(y, w, permutations=0)
        assert np.allclose([ours.statistic, ours.variance], [theirs.I, theirs.VI_rand], 1e-7, 0)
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
        assert np.allclose(sp.mantel(b, c, permutations=9).statistic, mantel(b, c)[0], 1e-7, 0)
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


def blocks():
    """500 columns that all need every permutation. SciPy's loop is timed on 200 of those."""
    _, _, points = hexagons(50, 60)
    w = radius_weights(points)
    noise = np.random.default_rng(1).normal(size=(3000, 500))
    y = noise + 2 * w @ noise
    z = y - y.mean(axis=0)

    def scipy_loop():
        rng = np.random.default_rng(1)
        for _ in range(200):
            permuted = z[rng.permutation(3000)]
            np.einsum("ij,ij->j", permuted, w @ permuted)

    def ours(count):
        assert (sp.moran_table(w, y, permutations=count, split=0).permutations == count).all()

    counts = (N, 999)
    some, *whole = medians(scipy_loop, *(partial(ours, count) for count in counts), repeats=3)
    for count, seconds in zip(counts, whole, strict=True):
        theirs = some * count / 200
        work = f"500 patterned columns on 3,000 regions, {count:,} permutations"
        detail = f"{seconds:.2g} s against {theirs:.2g} s"
        yield row(f"{work}: speed over SciPy's", theirs / seconds, detail=detail)


def radius_weights(points):
    pairs = cKDTree(points).query_pairs(1.01, output_type="ndarray").T
    w = sparse.csr_array((np.ones(pairs.shape[1]), tuple(pairs)), (len(points), len(points)))
    return sparse.diags_array(1 / (w + w.T).sum(axis=1)) @ (w + w.T)


def write_section(folder):
    """Space Ranger's folder for 3,000 spots and 20,000 genes. Every tenth has a pattern."""
    rng = np.random.default_rng(1)
    array_row, array_col, points = hexagons(50, 60)
    genes = []
    for k in range(20_000):
        rate = rng.lognormal(-2.5, 1.5) if k % 10 else rng.lognormal(0, 0.7)
        wave = np.exp(np.sin(points @ rng.normal(0, 0.2, 2))) if not k % 10 else np.ones(3000)
        genes.append(sparse.csr_array(rng.poisson(rate * wave)[None]))
    spots = pd.Index([f"spot{k}-1" for k in range(3000)], name="barcode")
    mmwrite(folder / "matrix.mtx", sparse.vstack(genes))
    (folder / "barcodes.tsv").write_text("\n".join(spots))
    (folder / "genes.tsv").write_text("".join(f"G{k}\tgene{k}\n" for k in range(20_000)))
    positions = {"in_tissue": 1, "array_row": array_row, "array_col": array_col}
    positions |= {"pxl_row_in_fullres": points[:, 1], "pxl_col_in_fullres": points[:, 0]}
    pd.DataFrame(positions, spots).to_csv(folder / "tissue_positions.csv")


def section():
    with tempfile.TemporaryDirectory() as folder:
        write_section(Path(folder))
        seconds, megabytes = in_a_process("", f"sp.moran_table({folder!r})")
    work = "A section of 3,000 spots and 20,000 genes, a tenth of them patterned"
    yield row(work, seconds, unit=" s", detail=f"{megabytes:.0f} MB at the peak")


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
