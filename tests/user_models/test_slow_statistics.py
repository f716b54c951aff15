"""Functions of one data set, and statistics that take long or much memory."""

import time

import numpy as np
import pytest
from scipy import stats
from tolerances import assert_close

import stein_pipeline as sp
from stein_pipeline import waiting


class Mean:
    def sample(self, rng, size):
        return rng.normal(size=(size, 4))

    def statistic(self, states):
        return 2 * states.mean(axis=1)

    def reference_law(self):
        return stats.norm()


def with_statistic(function, base=Mean):
    return type("Mine", (base,), {"statistic": function})()


def of_one(self, data):
    if data[0] > 1:
        raise ZeroDivisionError
    return 2 * data.mean()


def test_a_function_of_one_data_set_gives_the_vectorised_numbers():
    single = with_statistic(sp.one_at_a_time(lambda self, data: 2 * data.mean()))
    found, expected = (sp.analyse(x, draws=3000).true_size for x in (single, Mean()))
    assert_close(found, expected, with_gaps=True)


def test_a_caught_error_is_a_failed_draw():
    model = with_statistic(sp.one_at_a_time(catch=ZeroDivisionError)(of_one))
    assert_close(sp.analyse(model, draws=10_000).failure_rate, stats.norm.sf(1), atol=0.015)


def test_a_row_that_fails_is_nan_in_every_column():
    @sp.one_at_a_time(catch=(KeyError, ZeroDivisionError))
    def both(x):
        return [1, 1 / int(x)]

    assert_close(both(np.array([2, 0])), [[1, 0.5], [np.nan, np.nan]], with_gaps=True)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (sp.one_at_a_time(of_one), r"catch=ZeroDivisionError"),
        (sp.one_at_a_time(catch=KeyError)(of_one), r"catch=ZeroDivisionError"),
        (sp.one_at_a_time(lambda self, data: None), "returned None"),
        (lambda self, data: data.mean(), "one_at_a_time"),
        (of_one, "one_at_a_time"),
    ],
)
def test_the_error_names_the_remedy(function, words):
    with pytest.raises(sp.InputError, match=words):
        sp.analyse(with_statistic(function), draws=1000)


def test_a_decorated_function_is_not_told_to_be_decorated():
    with pytest.raises(sp.InputError) as raised:
        sp.analyse(with_statistic(sp.one_at_a_time(of_one)), draws=1000)
    assert "For a function of one data set" not in str(raised.value)


def test_few_data_sets_are_evaluated_beyond_the_draws():
    sizes = []

    def counted(self, states):
        sizes.append(len(states))
        return states.mean(axis=1)

    assert sp.analyse(with_statistic(counted), draws=1000).draws == 1000
    assert sum(sizes) < 1400


@pytest.mark.parametrize("base", [object, sp.Independent])
def test_no_method_gets_more_than_the_batch_size(base):
    class Small(base):
        def sample(self, rng, size):
            return rng.normal(size=(self.allowed(size), 4))

        def statistic(self, states):
            self.allowed(len(states))
            return states.mean(axis=1)

        def allowed(self, size):
            if size > 7:
                raise MemoryError
            return size

    cell = sp.analyse(Small(), 100, 4000, batch_size=7, fit_states=1000)
    assert_close(cell.target_variance, 0.25, 0.2)
    with pytest.raises(sp.InputError, match="Set batch_size"):
        sp.analyse(Small(), 100, 4000)


def test_a_slow_statistic_shows_that_it_is_at_work(monkeypatch, capsys):
    monkeypatch.setattr(waiting, "PATIENCE", 0.01)
    shown = []

    def patient(self, states):
        for _ in range(1000):  # the bar must come while this one call lasts
            if "Analysing" in "".join(shown):
                return states.mean(axis=1)
            time.sleep(0.01)
            shown.append(capsys.readouterr().err)
        raise TimeoutError

    assert sp.analyse(with_statistic(patient), draws=1000).draws == 1000


def test_a_p_value_with_no_alternative_gets_a_warning():
    class PValue(Mean):
        def statistic(self, states):
            return stats.norm.cdf(super().statistic(states))

        def reference_law(self):
            return stats.uniform()

    with pytest.warns(UserWarning, match="large values reject too"):
        assert sp.analyse(PValue(), draws=1000).test_warning != ""
    PValue.alternative = "less"
    assert sp.analyse(PValue(), draws=1000).test_warning == ""


def test_only_the_last_of_several_columns_is_said_to_be_tested():
    cell = sp.analyse(with_statistic(lambda self, states: states[:, :2]), draws=1000)
    assert "only the last column is tested" in cell.notes.item()
