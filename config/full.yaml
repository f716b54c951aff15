# The full sweep, behind the manual's findings: `make full`.
seed: 1
results: results/full

studies:
  runs:
    model: runs
    grid:
      n: {start: 100, stop: 1e6, num: 9, log: true}
      p: {start: 0.1, stop: 0.9, step: 0.1}
      d: {start: 2, stop: 8, step: 1}
    states: 10_000
    draws: 2e6
  runs_exact:
    model: runs
    grid:
      n: {start: 100, stop: 1e9, num: 8, log: true}
      p: [0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 0.999]
      d: [2, 4, 6, 8]
    states: 0
    draws: 0
  runs_tails:
    model: runs
    grid:
      n: {start: 10, stop: 1e7, num: 61, log: true}
      p: [0.3, 0.5, 0.7]
      d: [2, 4]
    states: 0
    draws: 0
  iid:
    model: iid
    grid:
      n: {start: 10, stop: 1e6, num: 6, log: true}
      p: [0.1, 0.3, 0.5]
      d: [1, 2, 4]
    states: 10_000
    draws: 1e6
  mann_whitney:
    model: mann_whitney
    grid:
      n: {start: 10, stop: 1e4, num: 7, log: true}
      p: [0.1, 0.3, 0.5]
    states: 10_000
    draws: 500_000
  descents:
    model: descents
    grid: &ranks
      n: {start: 10, stop: 3162.28, num: 6, log: true}
    states: 2000
    draws: 1e6
  inversions:
    model: inversions
    grid: *ranks
    states: 2000
    draws: 1e6
  matrices:
    model: matrices
    options: {b: data/places.csv, c: data/values.csv}
    grid: {n: [8, 10, 15, 20, 30, 40]}
    states: 20_000
    draws: 1e6
  subgraph:
    model: subgraph
    grid:
      n: [6, 10, 20, 40, 100, 1e3, 1e6, 1e9]
      p: [0.2, 0.5]
      pattern: [triangle, four-cycle, four-clique]
    draws: 1e6
  experiment:
    model: ../examples/experiment.py:Experiment
    grid:
      n: [20, 50, 200, 1e3, 1e4, 1e5, 1e6]
      treated: [0.1, 0.5]
  dna_word:
    model: ../examples/dna_word.py:Word
    grid:
      n: {start: 100, stop: 1e9, num: 8, log: true}
      word: [ACG, AAA, GAATTC]
  t_test:
    model: ../examples/t_test.py:TTest
    grid:
      n: [10, 20, 30, 50, 100, 200, 300, 500, 1000, 2000, 5000]
    options: {alternative: less, population: lognorm, parameters: [1]}
    draws: 1e6
  cyclic_chain:
    model: cyclic_chain
    grid:
      n: {start: 10, stop: 1e5, num: 5, log: true}
      d: [4, 6, 8]
    states: 2000
    draws: 1e6
