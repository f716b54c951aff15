"""Usage: python -m benchmarks [NAME ...]. Prints the figures of docs/reference/performance.md."""

import os
import sys

for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{library}_NUM_THREADS"] = "1"

from benchmarks import guarantees, kernels, on_data, scale, simulated, sweeps  # noqa: E402

PARTS = [kernels.draws, kernels.pairs, kernels.exact, kernels.matrices, kernels.independent]
PARTS += [kernels.true_size, kernels.sliding, kernels.far_pvalue]
PARTS += [guarantees.linear, guarantees.subgraphs, guarantees.visited]
PARTS += [on_data.moran, on_data.mantel, on_data.columns, on_data.far_tail, on_data.regions]
PARTS += [on_data.blocks, on_data.section]
PARTS += [sweeps.growth, sweeps.start_up, sweeps.cells, sweeps.sweep, sweeps.in_memory]
PARTS += [scale.one_cell, scale.further_cells, simulated.hundred_workers]

if __name__ == "__main__":
    names = {part.__name__: part for part in PARTS}
    if unknown := set(sys.argv[1:]) - set(names):
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join(names)}.")
    print("| Work | Measured |\n| --- | --- |")
    for name in sys.argv[1:] or names:
        for row in names[name]():
            print(row, flush=True)
