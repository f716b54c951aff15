# SHIM
from collections.abc import Callable
from importlib import import_module

as_csv: Callable[..., str] = import_module("stein_pipeline.answers.show").as_csv
