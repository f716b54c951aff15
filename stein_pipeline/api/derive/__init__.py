"""`derive`: formulas and a theorem for every n, as SymPy objects, as text and as LaTeX."""
