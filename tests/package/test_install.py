"""The package, installed outside the checkout."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from sweeps import ROOT, cube

import stein_pipeline as sp
from stein_pipeline.models import Runs

pytestmark = pytest.mark.slow
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]


def call(*command, **options):
    """Run a command with no PYTHONPATH, which could lead it to the checkout. Return its output."""
    options.setdefault("env", {k: v for k, v in os.environ.items() if k != "PYTHONPATH"})
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(source, folder):
    """Into an environment that borrows this one's libraries, but not the checkout."""
    venv.create(folder / "env")
    (site,) = folder.glob("env/lib/*/site-packages")
    (site / "libraries.pth").write_text(sysconfig.get_path("purelib"))
    python = folder / "env/bin/python"
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    call(python, *PIP[1:], "install", *options, source)
    assert str(site) in call(
        python, "-c", "import stein_pipeline as s; print(s.__file__)", cwd=folder
    )
    return folder / "env/bin"


def test_the_tutorial_from_an_installed_wheel(tmp_path):
    call(*PIP, "wheel", "--no-deps", "--no-index", "--no-build-isolation", "-w", tmp_path, ROOT)
    programs = install(next(tmp_path.glob("*.whl")), tmp_path)
    work = tmp_path / "my work"
    work.mkdir()
    text = "".join((ROOT / f"docs/{x}.md").read_text() for x in ("tutorial", "own-statistic"))
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        program = "/bin/sh" if language == "sh" else programs / "python"
        call(
            program,
            "-ec" if language == "sh" else "-c",
            code,
            cwd=work,
            env={"PATH": f"{programs}:/usr/bin:/bin"},
        )
    assert sp.sample_size(cube(work, "t_test")).n == 1000
    found = cube(work, "triangles")
    assert (found.status == "ok").all() and (found.C == 0).all()
    assert (found.kolmogorov < found.kolmogorov_bound).all()
    to_limit = (found.singular_bound - found.bound).sel(h="sin_target")
    assert (to_limit.diff("n") < 0).all()
    assert (work / "results/triangles/figures/eigenvalues.png").exists()


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_users_workflow_with_the_module_from_a_git_url(tmp_path):
    repository = tmp_path / "repository"
    skipped = shutil.ignore_patterns(".*", "results", "__pycache__")
    shutil.copytree(ROOT, repository, ignore=skipped)
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "Test"]):
        call(*git, *command, cwd=repository)
    programs = install(f"git+file://{repository}", tmp_path)
    work = tmp_path / "work"
    (work / "config").mkdir(parents=True)
    (work / "config/mine.yaml").write_text(
        "stein: {studies: {runs: {model: runs, grid: {n: 1e2, p: 0.5, d: 2}}}}"
    )
    (snakefile,) = re.findall(r"```text\n(.*?)```", (ROOT / "docs/snakemake.md").read_text(), re.S)
    (work / "Snakefile").write_text(snakefile)
    call(programs / "python", "-m", "snakemake", "--cores", "2", "errors.csv", cwd=work)
    expected = sp.analyse(Runs(100, 0.5, 2), draws=0)
    assert cube(work, "runs").A.item() == expected.A.item()
    assert f"100,0.5,2,{expected.kolmogorov_exact.item()!r}," in (work / "errors.csv").read_text()
