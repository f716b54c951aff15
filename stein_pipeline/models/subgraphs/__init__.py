"""Counts of a small pattern in the random graph G(n, p)."""
