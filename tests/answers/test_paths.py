"""Every public function that takes a cube takes a path too."""

import inspect

import pytest
import small_cubes

import stein_pipeline as sp
from stein_pipeline.storage.store import write_cube

OTHER_ARGUMENTS = {"draw": ["terms"], "save_figures": ["figures"]}
TAKE_A_CUBE = [
    function
    for module in (sp, sp.theory, sp.figures)
    for name in module.__all__
    if inspect.isfunction(function := getattr(module, name))
    and "cube" in inspect.signature(function).parameters
]


def test_rates_from_a_path(tmp_path):
    cube = small_cubes.runs_by_p_n().drop_vars("d").assign_attrs(format_version=1)
    write_cube(tmp_path / "cube.zarr", cube)
    expected = sp.fit_rates(cube)
    assert sp.fit_rates(tmp_path).equals(expected)
    assert sp.fit_rates(str(tmp_path / "cube.zarr")).equals(expected)


@pytest.mark.parametrize("function", TAKE_A_CUBE)
def test_a_path_is_opened_and_anything_else_is_refused(function, tmp_path):
    others = OTHER_ARGUMENTS.get(function.__name__, [])
    with pytest.raises(sp.InputError, match="there is no such store"):
        function(tmp_path / "nothing", *others)
    with pytest.raises(sp.InputError, match="a cube is an xarray Dataset or a path"):
        function(3, *others)
