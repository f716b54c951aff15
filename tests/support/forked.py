"""Run the command in a fork of a process that has imported the libraries and loaded the kernels.

Those take about half of a small sweep's time. Snakemake, the host, the scheduler, the workers and
the jobs are all real, and each is a process of its own. Only the start of Python is shared, so a
test of how a run starts, or of its environment, must not use this.
"""

import atexit
import multiprocessing
import multiprocessing.forkserver
import os
import pkgutil
import resource
import sys
from functools import cache
from pathlib import Path
from subprocess import TimeoutExpired
from unittest import mock

from stein_pipeline.cli import main
from stein_pipeline.cluster.processes import ENVIRONMENT

SUPPORT = Path(__file__).parent


class Forked:
    """A process of `multiprocessing`, with the methods of `subprocess.Popen` that tests use."""

    def __init__(self, context, target, *arguments):
        self._process = context.Process(target=target, args=arguments)
        self._process.start()
        self.pid = self._process.pid
        self.terminate, self.kill = self._process.terminate, self._process.kill

    def poll(self):
        return self._process.exitcode

    returncode = property(poll)

    def wait(self, seconds=None):
        self._process.join(seconds)
        if self.returncode is None:
            raise TimeoutExpired("stein-pipeline", seconds)
        return self.returncode


def start(folder, arguments, output, env=None, limits=None, constants=None):
    """Start the command in `folder`, in a session of its own, and append its output to a file.

    `limits` has the soft and hard limit of each resource, and `constants` has new values for
    modules' constants, by their dotted names.
    """
    settings = dict(env or os.environ), limits or {}, constants or {}
    return Forked(_server(), _command, folder, arguments, output, *settings)


@cache
def _server():
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["forked", "preloaded"])
    path = os.pathsep.join(filter(None, [str(SUPPORT), os.environ.get("PYTHONPATH")]))
    with mock.patch.dict(os.environ, ENVIRONMENT, PYTHONPATH=path):
        multiprocessing.forkserver.ensure_running()
    return context


def _command(folder, arguments, output, env, limits, constants):
    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(env | ENVIRONMENT)
    file = os.open(output, os.O_WRONLY | os.O_APPEND)
    os.dup2(file, 1)
    os.dup2(file, 2)
    # A user's model must not find the tests' modules, or the examples.
    root = SUPPORT.parents[1]
    hidden = {root, root / "examples", *(root / "tests").glob("**/")}
    sys.path[:] = [entry for entry in sys.path if entry and Path(entry) not in hidden]
    for kind, pair in limits.items():
        resource.setrlimit(kind, pair)
    replaced = {"stein_pipeline.workflow.host_client._start_host": _fork_host}
    for dotted, value in (replaced | constants).items():
        module, _, name = dotted.rpartition(".")
        assert hasattr(pkgutil.resolve_name(module), name), dotted
        setattr(sys.modules[module], name, value)
    try:
        main(list(arguments))
    finally:
        atexit._run_exitfuncs()


def _fork_host(descriptor):
    return Forked(multiprocessing.get_context("fork"), _host, descriptor)


def _host(descriptor):
    from stein_pipeline.workflow import host

    os.setsid()
    # The host must see its channel close, so it may not hold the other end. Objects still own
    # these descriptors, which therefore stay open, on nothing.
    nothing = os.open(os.devnull, os.O_RDWR)
    for other in map(int, os.listdir("/dev/fd")):
        if other > 2 and other not in (descriptor, nothing):
            os.dup2(nothing, other)
    host.main(descriptor)
