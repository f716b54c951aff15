"""One model from a command's arguments, whose values are read as those in a grid are."""

import inspect
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.config.axes import axis_values
from stein_pipeline.config.source import BUILT_IN, axis_type, prepare
from stein_pipeline.errors import InputError
from stein_pipeline.models.base import Model
from stein_pipeline.models.parts import check_names
from stein_pipeline.user_models.kinds.base import Kind


def one_model(name: str, arguments: Sequence[str]) -> Model | Kind:
    """A built-in model, or a user's object as its kind, from arguments such as "n=100"."""
    folder = Path.cwd()
    values: Record = {}
    for argument in arguments:
        key, has_value, text = argument.partition("=")
        if not has_value:
            raise InputError(f"'{argument}' must have the form name=value, as in n=100.")
        if key in values:
            raise InputError(f"'{key}' is given twice.")
        values[key] = _value(name, folder, key, text)
    if name in BUILT_IN:
        return _built_in(name, values)
    grid = {key: [value] for key, value in values.items()}
    source, _ = prepare(name, {}, grid, {}, folder, folder / "results")
    return source.sampler(values)


def _value(name: str, folder: Path, key: str, text: str) -> Any:
    if name in BUILT_IN and key not in BUILT_IN[name].axes:
        return text
    try:
        (value,) = axis_values(text, key, axis_type(name, folder, key, text))
    except InputError as error:
        raise InputError(f"{key}: {error}") from None
    return value


def _built_in(name: str, values: Record) -> Model:
    parameters = inspect.signature(BUILT_IN[name]).parameters
    check_names(name, "argument", values, parameters, required=False)
    for key, parameter in parameters.items():
        if key not in values and parameter.default is parameter.empty:
            raise InputError(f"the model {name} needs a value for {key}, as in {key}=….")
    return BUILT_IN[name](**values)
