studies:
  triangles:
    model: triangles.py:Triangles # relative to this file
    grid: {n: [8, 12, 18], p: [0.4, 0.7]}
    states: 1000
    draws: 50_000
