# The quick sweep: under a minute on two cores. Only `studies`, `model` and `grid` are required.
seed: 1
results: results # relative to the folder that you run in
cluster: {kind: local} # or slurm, pbs, sge, lsf, address

studies:
  runs: # its folder under results
    model: runs # or iid, subgraph, mann_whitney, descents, inversions, matrices, file.py:Class
    grid: # an axis is a value, a list, or a range such as {start: 100, stop: 1e6, num: 5, log: true}
      n: [100, 1e3, 1e4, 1e5]
      p: [0.3, 0.5, 0.7]
      d: [2, 3, 4]
    states: 2000 # states whose pairs are simulated, for the bounds; 0 skips that
    draws: 200_000 # draws of W, for the distances; 0 skips that
