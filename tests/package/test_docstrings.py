"""Every public name explains its parameters, and has an example that runs."""

import doctest
import inspect
import re
import zipfile

import numpy as np
import pytest
import xarray as xr
from sweeps import ROOT

import stein_pipeline as sp

PUBLIC = {
    name: thing
    for module in (sp, sp.models, sp.theory, sp.figures)
    for name in module.__all__
    if callable(thing := getattr(module, name))
}
PUBLIC |= {f"model.{name}": getattr(sp.models.base.Model, name) for name in ("draw", "simulate")}
PUBLIC |= {f"result.{name}": getattr(sp.PermutationResult, name) for name in ("to_dict", "plot")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_parameter_is_documented(name):
    thing, text = PUBLIC[name], inspect.cleandoc(PUBLIC[name].__doc__)
    if not (inspect.isclass(thing) and issubclass(thing, Exception)):
        entries = ", ".join(re.findall(r"^(\w[\w, ]*) : ", text, re.M)).split(", ")
        public = {x for x in inspect.signature(thing).parameters if not x.startswith("_")}
        assert public - {"self"} <= set(entries)
    if inspect.isfunction(thing) and inspect.signature(thing).return_annotation is not None:
        assert "\nReturns\n-------\n" in text
    assert "\nExamples\n--------\n>>> " in text


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[name].__doc__)
    if "results/runs" in text:
        zipfile.ZipFile(ROOT / "tests/data/cube-version-1.zip").extractall("results/runs/cube.zarr")
    test = doctest.DocTestParser().get_doctest(text, {"np": np, "sp": sp, "xr": xr}, name, name, 0)
    failed, attempted = doctest.DocTestRunner().run(test)
    assert attempted and not failed
