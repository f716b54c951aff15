studies:
  spearman:
    model: spearman.py:Spearman # relative to this file
    grid: {n: [6, 12, 24, 48]}
