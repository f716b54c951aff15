# SHIM
from collections.abc import Callable
from importlib import import_module

findings: Callable[..., list[str]] = import_module("stein_pipeline.answers.findings").findings
faults: Callable[..., list[str]] = import_module("stein_pipeline.answers.findings").faults
rate_table: Callable[..., object] = import_module("stein_pipeline.answers.rates").rate_table
