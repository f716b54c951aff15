"""Figures, drawn from a cube alone."""

from stein_pipeline.figures.gallery import draw, save_figures

__all__ = ["draw", "save_figures"]
