studies:
  antivoter:
    model: antivoter.py:AntiVoter # relative to this file
    grid: {n: [10, 100, 1000, 10_000]}
