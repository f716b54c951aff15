studies:
  pearson:
    model: pearson.py:Pearson # relative to this file
    grid: {n: [5, 10, 20, 50, 100, 200, 500, 1000]}
    options: &classes
      probabilities: [0.7, 0.2, 0.09, 0.01]
  counts:
    model: pearson.py:Counts
    grid: {n: [100, 1000, 1e4, 1e6, 1e8]}
    options: *classes
