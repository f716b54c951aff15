"""A scheduler and two workers on separate hosts, which are network namespaces made here."""

import os
import shlex
import subprocess
import sys
import uuid
from contextlib import ExitStack

import pytest
import slurm
import xarray as xr
from distributed import Security
from sweeps import COMMAND, NO_FIGURES, cube, finish, progress, run, wait_for, write_config

from stein_pipeline.cluster.processes import ENVIRONMENT

pytestmark = pytest.mark.slow
STUDY = {"model": "runs", "grid": {"n": [3e5, 1e7], "p": [0.3, 0.6], "d": 4}, "draws": 10_000}
HUB = "10.77.0.1"  # in a namespace that is joined to the two others, and to nothing else


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    names = [f"stein-{uuid.uuid4().hex[:8]}-{k}" for k in range(3)]
    with ExitStack() as stack:
        try:
            for name in names:
                ip("netns", "add", name)
                stack.callback(ip, "netns", "delete", name)
                ip("-n", name, "link", "set", "lo", "up")
            hub = ("-n", names[0])
            ip(*hub, "address", "add", f"{HUB}/32", "dev", "lo")
            for k in (1, 2):
                peer = ("peer", "name", "eth0", "netns", names[k])
                ip(*hub, "link", "add", f"to{k}", "type", "veth", *peer)
                ip(*hub, "address", "add", f"10.77.{k}.1/24", "dev", f"to{k}")
                ip(*hub, "link", "set", f"to{k}", "up")
                ip("-n", names[k], "address", "add", f"10.77.{k}.2/24", "dev", "eth0")
                ip("-n", names[k], "link", "set", "eth0", "up")
                ip("-n", names[k], "route", "add", HUB, "via", f"10.77.{k}.1")
            ip("netns", "exec", names[1], "mount", "-t", "tmpfs", "none", "/mnt")
        except (OSError, subprocess.CalledProcessError) as error:
            pytest.skip(f"cannot make network namespaces, which need root and iproute2: {error}")
        yield names


def test_a_link_is_cut_midway(tmp_path, hosts):
    made, home = Security.temporary(), tmp_path / "home"
    tls = {"tls_ca_file": "tls.crt", "tls_cert": "tls.crt", "tls_key": "tls.key"}
    address = f"tls://{HUB}:8786"
    write_config(home, {"s": STUDY}, cluster={"kind": "address", "address": address} | tls)
    (home / "tls.crt").write_text(made.tls_scheduler_cert)
    (home / "tls.key").write_text(made.tls_scheduler_key)
    flags = [f"--{key.replace('_', '-')}={name}" for key, name in tls.items()]
    flags += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    env = (
        os.environ | ENVIRONMENT | {"CERT": made.tls_scheduler_cert, "KEY": made.tls_scheduler_key}
    )
    env |= {f"DASK_DISTRIBUTED__COMM__TIMEOUTS__{x}": "12s" for x in ("TCP", "CONNECT")}

    def dask(host, *arguments):
        """Each host sees an empty disk of its own in the place of the test's folder."""
        folder = shlex.quote(str(tmp_path))
        setup = f"mount -t tmpfs none {folder} && cd {folder} && "
        setup += 'echo "$CERT" > tls.crt && echo "$KEY" > tls.key && exec "$@"'
        command = ("sh", "-c", setup, "-", sys.executable, "-m", "dask", *arguments, *flags)
        return slurm.background("ip", "netns", "exec", host, *command, env=env)

    def received(k):
        counter = f"/sys/class/net/to{k}/statistics/rx_bytes"
        return int(subprocess.check_output(["ip", "netns", "exec", hosts[0], "cat", counter]))

    with ExitStack() as stack:
        stack.enter_context(dask(hosts[0], "scheduler", "--host", address))
        for k in (1, 2):
            options = ("--host", f"10.77.{k}.2", "--nthreads", "1", "--no-nanny")
            worker = stack.enter_context(dask(hosts[k], "worker", address, *options))
            stack.callback(worker.kill)
        output = stack.enter_context(open(home / "output.txt", "w"))
        command = ["ip", "netns", "exec", hosts[0], *COMMAND, "run", *NO_FIGURES]
        process = subprocess.Popen(command, cwd=home, stdout=output, stderr=output)
        try:
            wait_for(lambda: progress(home, "s: simulate").get("done") and received(2) > 10**5)
            ip("-n", hosts[2], "link", "set", "eth0", "down")
            assert "computed" not in progress(home, "s: simulate")
        finally:
            finish(process, home)
        assert received(1) > received(2)
    write_config(tmp_path / "local", {"s": STUDY})
    run(tmp_path / "local", *NO_FIGURES)
    xr.testing.assert_identical(cube(home), cube(tmp_path / "local"))
