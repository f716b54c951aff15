studies:
  t_test:
    model: t_test.py:TTest # relative to this file
    grid: {n: [10, 30, 100, 300, 1000]}
    options:
      alternative: less # or greater, or two-sided
      population: lognorm # a law of scipy.stats, with its parameters
      parameters: [1]
      # For your own data, name a file in this folder instead, and its column:
      # population: costs.csv
      # column: cost
