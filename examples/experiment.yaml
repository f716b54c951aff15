studies:
  experiment:
    model: experiment.py:Experiment # relative to this file
    grid: {n: [20, 200, 1e5], treated: [0.1, 0.5]} # the share of the units that is treated
