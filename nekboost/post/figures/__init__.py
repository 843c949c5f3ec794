"""The figures of a report. Each is a matplotlib Figure with a caption; none needs a screen."""

from nekboost.post.figures.gallery import save_figures
from nekboost.post.figures.vortices import draw_vortices

__all__ = ["draw_vortices", "save_figures"]
