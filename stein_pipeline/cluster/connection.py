"""How a run's processes find its one cluster. They meet in the run's folder."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json

START_SECONDS = 90
LOG_NAME = "cluster.log"
TLS_FILES = ("tls_ca_file", "tls_cert", "tls_key")  # the settings of an external cluster


class Connection:
    """The files in a run's private folder that say what its cluster is, and how to reach it."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state = folder / "host.json"  # the scheduler's address, news or error
        self.workers_wanted = folder / "wanted"  # it exists once a job has work for the cluster
        self.certificate, self.key = folder / "tls.crt", folder / "tls.key"
        self.log = folder.parent / LOG_NAME

    @cached_property
    def settings(self) -> Record:
        return read_json(self.folder / "cluster.json")

    @property
    def is_external(self) -> bool:
        """Whether the cluster is someone else's."""
        return self.settings.get("kind") == "address"

    @property
    def local_workers(self) -> int:
        return int(self.settings.get("workers", 0))

    def write_settings(self, settings: Record) -> None:
        write_json(self.folder / "cluster.json", settings)

    def check(self) -> None:
        """Raise the scheduler's error, if it has met one."""
        if error := read_json(self.state).get("error"):
            raise RunError(error)

    def news(self, waiting: bool) -> str:
        """What to tell a user about the queue; `waiting` is whether there is no worker."""
        settings = self.settings
        news = str(read_json(self.state).get("news", ""))
        if news or not waiting or settings["kind"] == "local":
            return news
        if self.is_external:
            return f"Waiting for workers to join the scheduler at {settings['address']}."
        return f"Waiting for the {settings['kind'].upper()} queue to start a job."

    def security(self) -> Any:
        """Dask's TLS settings: the user's files for an external cluster, and else the run's own."""
        from distributed import Security

        settings = self.settings
        if self.is_external:
            authority, certificate, key = map(settings.get, TLS_FILES)
        else:
            authority = certificate = str(self.certificate)
            key = str(self.key)
        if not settings.get("tls", True) or not authority:
            return Security()
        roles = ("client", "scheduler", "worker")
        own = {f"tls_{role}_cert": certificate for role in roles}
        own |= {f"tls_{role}_key": key for role in roles}
        return Security(require_encryption=True, tls_ca_file=authority, **own)

    def connect(self) -> Any:
        """Connect a Dask client. The first one makes the scheduler ask the queue for workers."""
        self.workers_wanted.touch()
        from distributed import Client

        address = self.settings["address"] if self.is_external else self.address()
        try:
            return Client(address, security=self.security(), timeout=20, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise RunError(f"cannot reach the scheduler at {address}: {error}") from None

    def address(self) -> str:
        """The address of the run's own scheduler. It waits for the scheduler to start."""
        deadline = time.monotonic() + START_SECONDS
        while not (address := read_json(self.state).get("address")):
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"the cluster did not start: see {self.log}.")
            time.sleep(0.01)
        return str(address)
