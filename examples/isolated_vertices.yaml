studies:
  isolated_vertices:
    model: isolated_vertices.py:IsolatedVertices # relative to this file
    grid: {n: [10, 40, 160], degree: [1, 2]}
