"""How a run starts its one cluster, and how its jobs find it. They meet in the run's folder."""

import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json

WORKER_ENVIRONMENT = {
    **{f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")},
    # Dask's default hands each freed array back to the system, and the page faults that follow
    # can cost more than the work.
    "MALLOC_TRIM_THRESHOLD_": str(2**28),
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
}


class Connection:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state, self.wanted = folder / "host.json", folder / "wanted"
        self.certificate, self.key = folder / "tls.crt", folder / "tls.key"
        self._host: subprocess.Popen[bytes] | None = None

    @property
    def settings(self) -> Record:
        return read_json(self.folder / "cluster.json")

    @property
    def joins(self) -> bool:
        """Whether the cluster is someone else's."""
        return self.settings.get("kind") == "address"

    def start(self, settings: Record) -> None:
        """Start the host. It ends when this process does, however that comes about."""
        write_json(self.folder / "cluster.json", settings)
        if self.joins:
            return
        with open(self.folder.parent / "cluster.log", "wb") as log:
            self._host = subprocess.Popen(
                [sys.executable, "-P", "-m", "stein_pipeline.cluster.host", str(self.folder)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | WORKER_ENVIRONMENT,
                start_new_session=True,  # out of reach of Ctrl-C, so that it can clean up
            )
        write_json(self.folder / "pid.json", {"pid": self._host.pid})

    def stop(self) -> None:
        if self._host is not None:
            host, self._host = self._host, None
            try:
                host.communicate(timeout=120)
            except subprocess.TimeoutExpired:
                host.kill()

    def check(self) -> None:
        """Raise the host's error, if it has met one."""
        if error := read_json(self.state).get("error"):
            raise RunError(error)

    def waiting(self) -> str | None:
        """What to tell a user while there is no worker."""
        settings = self.settings
        if settings["kind"] == "local":
            return None
        if self.joins:
            return f"Waiting for workers to join the scheduler at {settings['address']}."
        return f"Waiting for the {settings['kind'].upper()} queue to start a job."

    def security(self) -> Any:
        from distributed import Security

        settings = self.settings
        if self.joins:
            files = [settings.get(f"tls_{name}") for name in ("ca_file", "cert", "key")]
        else:
            files = [str(self.certificate), str(self.certificate), str(self.key)]
        if not settings.get("tls", True) or not files[0]:
            return Security()
        roles = ("client", "scheduler", "worker")
        own = {f"tls_{role}_cert": files[1] for role in roles}
        own |= {f"tls_{role}_key": files[2] for role in roles}
        return Security(require_encryption=True, tls_ca_file=files[0], **own)

    def connect(self) -> Any:
        """A client. The first one makes the host ask for workers."""
        self.wanted.touch()
        from distributed import Client

        address = self.settings["address"] if self.joins else self._address()
        try:
            return Client(address, security=self.security(), timeout=20, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise RunError(f"cannot reach the scheduler at {address}: {error}") from None

    def _address(self) -> str:
        import psutil

        host = read_json(self.folder / "pid.json")["pid"]
        while not (address := read_json(self.state).get("address")):
            self.check()
            if not psutil.pid_exists(host) or psutil.Process(host).status() == "zombie":
                self.check()
                raise RunError(f"the cluster did not start: see {self.folder.parent}/cluster.log.")
            time.sleep(0.02)
        return str(address)
