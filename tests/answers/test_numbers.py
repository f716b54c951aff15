"""How numbers are rounded and written."""

import numpy as np
import pytest

from stein_pipeline.answers.numbers import (
    Value,
    plus_minus,
    significant,
    upwards,
    with_standard_error,
)


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (1.23456, 0.0123, "1.235 ± 0.012"),
        (1234.5, 123, "1230 ± 120"),
        (1.2341e-7, 2.1e-9, "(1.234 ± 0.021)e-07"),
        (0.5, 0, "0.5"),
        (np.nan, 1, "-"),
    ],
)
def test_rounding_by_the_error(value, error, text):
    assert plus_minus(value, error) == text


def test_a_limit_is_never_rounded_down():
    assert [upwards(x) for x in (0.151, 0.15, 0.00184, 1e-12)] == [
        "0.16",
        "0.15",
        "0.0019",
        "1e-12",
    ]


def test_no_padding_passes_for_digits():
    assert [significant(x) for x in (81054.7, 8105.47, 0.5)] == ["8.105e+04", "8105", "0.5"]


def test_each_kind_of_value_is_written_in_its_own_way():
    assert str(Value(0.12345, exact=True)) == "0.1235"
    assert str(Value(0.12345, 0.02)) == "0.123 ± 0.020"
    assert str(Value(0.12345, 0.03, ends=(0.1, 0.153))) == "0.123 (0.1 to 0.153)"
    assert str(Value(0.12345, 0.1, noise=True)) == "< 0.23"
    assert str(Value(0.12345)) == "~0.1235"
    assert with_standard_error(0.12345, 0.02) == "0.123 (s.e. 0.020)"
