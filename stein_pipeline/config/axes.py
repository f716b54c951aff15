"""An axis of the grid: a value, a list, or a linear or logarithmic range."""

import math
from decimal import Decimal
from typing import Any

from stein_pipeline.config.yaml_file import number
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.models.axes import Axis, Text

MOST_CELLS = 100_000  # in one study
_RANGE_KEYS = ("start", "stop", "step", "num", "log")


def as_number(value: Any) -> int | float:
    """The value as a finite number. Whole ones become ints, so that 1e4 and 10000 are one cell."""
    found = number(value.strip()) if isinstance(value, str) else value
    if isinstance(found, bool) or not isinstance(found, int | float) or not abs(found) < 1e300:
        raise InputError(f"{str(value)[:60]!r} is not a finite number.")
    return int(found) if found == int(found) and abs(found) < 2**63 else float(found)


def axis_values(given: Any, name: str, kind: Axis) -> list[Any]:
    """An axis's distinct values, from its entry in a config: numbers sorted, texts as given."""
    values: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        if isinstance(kind, Text):
            values.append(kind.check(name, item))
        elif isinstance(item, dict):
            values += _range_values(item, kind.rounded)
        else:
            values.append(as_number(item))
        if len(values) > MOST_CELLS:
            raise InputError(f"has more values than the limit of {MOST_CELLS:,}.")
    if not values:
        raise InputError("has no values.")
    if isinstance(kind, Text):
        return list(dict.fromkeys(values))
    # 0.30000000000000004, as a program writes it, means 0.3.
    return sorted({_to_significant_digits(x, 15) for x in values})


def _to_significant_digits(x: float, digits: int) -> int | float:
    return x if isinstance(x, int) else as_number(float(f"{x:.{digits}g}"))


def _range_values(spec: dict[str, Any], whole: bool) -> list[int | float]:
    """The values of a checked range. With `whole`, those of a range by `num` are rounded."""
    for key in spec:
        if key not in _RANGE_KEYS:
            raise InputError(f"a range has no key '{key}'. {suggest(key, _RANGE_KEYS)}")
    log = spec.get("log", False)
    if not {"start", "stop"} <= set(spec) or ("step" in spec) == ("num" in spec):
        raise InputError("a range needs start, stop, and either step or num.")
    start, stop = as_number(spec["start"]), as_number(spec["stop"])
    if stop < start:
        raise InputError("a range's stop is below its start.")
    if not isinstance(log, bool) or (log and ("step" in spec or start <= 0)):
        raise InputError("a logarithmic range needs `log: true`, num, and a positive start.")
    step = as_number(spec.get("step", 1))
    if step <= 0:
        raise InputError("a range's step must be positive.")
    count = as_number(spec["num"]) if "num" in spec else (stop - start) / step + 1 + 1e-9
    if not 1 <= count < MOST_CELLS + 1 or ("num" in spec and count != int(count)):
        raise InputError(f"a range must have a whole number of values, from 1 to {MOST_CELLS:,}.")
    if "step" in spec:
        exact = (Decimal(str(start)) + k * Decimal(str(step)) for k in range(int(count)))
        return [as_number(float(x)) for x in exact]
    low, high = (math.log10(start), math.log10(stop)) if log else (start, stop)
    values = [low + (high - low) * k / max(count - 1, 1) for k in range(int(count))]
    values = [_to_significant_digits(10**x if log else x, 12) for x in values]
    return [round(x) for x in values] if whole else values
