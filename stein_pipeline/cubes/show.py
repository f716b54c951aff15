# SHIM
from collections.abc import Callable
from importlib import import_module

show: Callable[..., str] = import_module("stein_pipeline.answers.show").show
overview: Callable[..., str] = import_module("stein_pipeline.answers.show").overview
