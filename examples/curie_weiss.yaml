studies:
  curie_weiss:
    model: curie_weiss.py:CurieWeiss # relative to this file
    grid: {n: [25, 100, 400], beta: [0.5, 0.9]}
