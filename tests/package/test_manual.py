"""Each page of the manual, followed as a reader would, with the package installed elsewhere."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv

import manual
import pytest
import slurm
from sweeps import ROOT, cube

import stein_pipeline as sp
from stein_pipeline.models import Runs

pytestmark = pytest.mark.slow
# pip then builds the package with the libraries at hand, and asks no server.
OFFLINE = {"PIP_NO_INDEX": "1", "PIP_NO_DEPS": "1", "PIP_IGNORE_INSTALLED": "1"}
OFFLINE |= {"PIP_NO_BUILD_ISOLATION": "0", "PIP_DISABLE_PIP_VERSION_CHECK": "1"}  # 0 turns it on
IN_A_CLONE = ("README.md", "CONTRIBUTING.md", "docs/start/install.md")
AFTER_THE_QUICK_SWEEP = ("docs/guide/results.md", "docs/guide/queries.md", "docs/guide/cluster.md")
WITH_SLURM = ("docs/guide/cluster.md", "docs/guide/snakemake.md")
WITH_CODE = [str(x.relative_to(ROOT)) for x in manual.PAGES if manual.has_code(x)]


def call(*command, programs, cwd, env=os.environ):
    """Run a command with these programs, and no PYTHONPATH that could lead to the checkout."""
    inherited = ("PYTHONPATH", "MAKEFLAGS", "MAKELEVEL", "VENV", "PINS")
    env = {name: value for name, value in env.items() if name not in inherited} | OFFLINE
    env["PATH"] = f"{programs}:{env['PATH']}"
    done = subprocess.run(command, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def environment(folder):
    """The programs of a new environment that borrows this one's libraries, but not the checkout."""
    venv.create(folder)
    (site,) = folder.glob("lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    (folder / "bin/pip").write_text(f'#!/bin/sh\nexec "{folder}/bin/python" -m pip "$@"\n')
    (folder / "bin/pip").chmod(0o755)
    return folder / "bin"


def install(source, folder):
    programs = environment(folder / "env")
    call("pip", "install", source, programs=programs, cwd=folder)
    where = "import stein_pipeline as s; print(s.__file__)"
    assert str(folder) in call("python", "-c", where, programs=programs, cwd=folder)
    return programs


def copy_of_the_checkout(folder):
    skipped = shutil.ignore_patterns(".*", "results", "site", "__pycache__")
    return shutil.copytree(ROOT, folder, ignore=skipped)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    """Those of an environment into which a wheel has been installed."""
    folder = tmp_path_factory.mktemp("wheel")
    call(sys.executable, "-m", "pip", "wheel", ROOT, programs=folder, cwd=folder)
    return install(next(folder.glob("*.whl")), folder)


@pytest.fixture(scope="module")
def quick_sweep(programs, tmp_path_factory):
    folder = tmp_path_factory.mktemp("quick")
    for command in ("init", "run"):
        call("stein-pipeline", command, programs=programs, cwd=folder)
    return folder


def follow(page, programs, work, env=os.environ):
    call("python", "-P", manual.__file__, ROOT / page, programs=programs, cwd=work, env=env)


@pytest.mark.parametrize("page", IN_A_CLONE)
def test_a_page_in_a_fresh_clone(page, tmp_path):
    clone = copy_of_the_checkout(tmp_path / "clone")
    follow(page, environment(clone / ".venv"), clone)


@pytest.mark.parametrize("page", [x for x in WITH_CODE if x not in IN_A_CLONE])
def test_a_page_from_a_wheel(page, programs, tmp_path, request):
    work = tmp_path / "my work"
    work.mkdir()
    if page in AFTER_THE_QUICK_SWEEP:
        shutil.copytree(request.getfixturevalue("quick_sweep"), work, dirs_exist_ok=True)
    if page in WITH_SLURM:
        with slurm.one_node_or_skip() as env:
            follow(page, programs, work, env)
    else:
        follow(page, programs, work)
    if page in WHAT_IT_LEAVES:
        WHAT_IT_LEAVES[page](work)


def check_the_triangles(work):
    found = cube(work, "triangles")
    assert (found.status == "ok").all() and (found.C == 0).all()
    assert (found.kolmogorov < found.kolmogorov_bound).all()
    to_limit = (found.singular_bound - found.bound).sel(h="sin_target")
    assert (to_limit.diff("n") < 0).all()
    assert (work / "results/triangles/figures/eigenvalues.png").exists()


def check_the_module(work):
    expected = sp.analyse(Runs(100, 0.5, 2), draws=0)
    assert cube(work, "small").A.item() == expected.A.item()
    assert f"100,0.5,2,{expected.kolmogorov_exact.item()!r}," in (work / "errors.csv").read_text()


def check_the_files(work):
    assert all((work / name).stat().st_size for name in ("runs.csv", "ladder.pdf", "column.pdf"))


WHAT_IT_LEAVES = {
    "docs/guide/classes.md": check_the_triangles,
    "docs/guide/snakemake.md": check_the_module,
    "docs/guide/results.md": check_the_files,
}


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_the_quick_sweep_from_a_git_url(tmp_path):
    repository = copy_of_the_checkout(tmp_path / "repository")
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        subprocess.run([*git, *command], cwd=repository, check=True, capture_output=True)
    programs = install(f"git+file://{repository}", tmp_path)
    call("stein-pipeline", "run", programs=programs, cwd=tmp_path)
    assert cube(tmp_path, "runs").guaranteed.all() and (tmp_path / "results/report.html").exists()
