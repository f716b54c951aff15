studies:
  pearson:
    model: pearson.py:Pearson # relative to this file
    grid: {n: [5, 10, 20, 50, 100, 200, 500, 1000]}
    options:
      probabilities: [0.7, 0.2, 0.09, 0.01]
