# A small study of each model but runs: about two minutes on two cores.
studies:
  bernoulli:
    model: iid
    grid: {n: [10, 100, 1e3, 1e4], p: [0.1, 0.5], d: [1, 3]}
  exponential:
    model: iid
    options: {law: exponential} # or uniform; neither has a p
    grid: {n: [10, 100, 1e3], d: 2}
  two_samples:
    model: mann_whitney
    grid: {n: [10, 30, 100, 300], p: [0.1, 0.5]} # p is the first sample's share
  random_graph:
    model: subgraph
    grid: {n: [6, 20, 1e3, 1e9], p: 0.5, pattern: [triangle, four-cycle]} # or "01 12 20"
  descent_count:
    model: descents
    grid: {n: [8, 30, 100]}
  kendall:
    model: inversions
    grid: {n: [8, 30, 100]}
  my_matrices:
    model: matrices
    options: {b: data/places.csv, c: data/values.csv} # relative to this file; or a: array.npy
    grid: {n: [10, 20, 40]} # random subsets of the rows; leave it out for all of them
  example_5_1:
    model: cyclic_chain
    grid: {n: [10, 100, 1e3], d: 4}
