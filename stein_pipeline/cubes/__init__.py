"""Cubes: joining, opening, auditing, fitting and printing them."""
