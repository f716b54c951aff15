"""How a run's processes find its one cluster. They meet in the run's folder."""

import time
from functools import cached_property
from pathlib import Path
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import read_json, write_json

START_SECONDS = 90


class Connection:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.state, self.wanted = folder / "host.json", folder / "wanted"
        self.certificate, self.key = folder / "tls.crt", folder / "tls.key"
        self.log = folder.parent / "cluster.log"

    @cached_property
    def settings(self) -> Record:
        return read_json(self.folder / "cluster.json")

    @property
    def joins(self) -> bool:
        """Whether the cluster is someone else's."""
        return self.settings.get("kind") == "address"

    def describe(self, settings: Record) -> None:
        write_json(self.folder / "cluster.json", settings)

    def check(self) -> None:
        """Raise the scheduler's error, if it has met one."""
        if error := read_json(self.state).get("error"):
            raise RunError(error)

    def news(self, waiting: bool) -> str:
        """What to tell a user about the queue; `waiting` is whether there is no worker."""
        settings, news = self.settings, str(read_json(self.state).get("news", ""))
        if news or not waiting or settings["kind"] == "local":
            return news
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
        """A client. The first one makes the scheduler ask the queue for workers."""
        self.wanted.touch()
        from distributed import Client

        address = self.settings["address"] if self.joins else self.address()
        try:
            return Client(address, security=self.security(), timeout=20, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            raise RunError(f"cannot reach the scheduler at {address}: {error}") from None

    def address(self) -> str:
        """Of the run's own scheduler, once it has started."""
        deadline = time.monotonic() + START_SECONDS
        while not (address := read_json(self.state).get("address")):
            self.check()
            if time.monotonic() > deadline:
                raise RunError(f"the cluster did not start: see {self.log}.")
            time.sleep(0.01)
        return str(address)
