studies:
  u_statistic:
    model: u_statistic.py:WeightedU # relative to this file
    grid: {n: [20, 80, 320], reach: [1, 4]}
