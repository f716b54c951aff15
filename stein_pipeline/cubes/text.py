# SHIM
from collections.abc import Callable
from importlib import import_module

table: Callable[..., str] = import_module("stein_pipeline.answers.tables").table
printable: Callable[..., str] = import_module("stein_pipeline.answers.tables").printable
LEGEND: str = import_module("stein_pipeline.answers.tables").LEGEND
