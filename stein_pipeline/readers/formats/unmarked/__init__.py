"""Matrices in text that does not name its format, so that only the layout shows it."""
