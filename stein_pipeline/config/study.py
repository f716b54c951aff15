"""A checked study: all that its jobs need, as plain data."""

from dataclasses import dataclass
from functools import cached_property
from math import prod
from typing import Any

from stein_pipeline.arrays import Record
from stein_pipeline.config.source import ModelSource
from stein_pipeline.errors import RunError
from stein_pipeline.storage import records, versions


@dataclass(frozen=True)
class Study:
    """One model on one grid, with its seed and its settings."""

    name: str
    seed: int
    source: ModelSource
    axes: list[tuple[str, list[Any]]]
    settings: Record  # its section of the config, with the defaults filled in

    @property
    def grid(self) -> dict[str, list[Any]]:
        return dict(self.axes)

    @property
    def size(self) -> int:
        """The number of cells."""
        return prod(len(values) for _, values in self.axes)

    @cached_property
    def key(self) -> str:
        """The cache key: a digest of all that a block depends on, besides its cell and its name."""
        return records.digest(versions.numerics(self.source.model), self.seed, self.source.content)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that the study's stores and figures depend on."""
        digest = records.digest(self.key, self.settings, list(self.grid), versions.whole_package())
        return digest[:16]

    def encode(self) -> bytes:
        """The study as bytes, in which it passes from Snakemake to the jobs."""
        fields = {name: getattr(self, name) for name in ("name", "seed", "axes", "settings")}
        fields |= {"source": vars(self.source), "fingerprint": self.fingerprint}
        return records.encode(fields, compress=False)

    @classmethod
    def decode(cls, blob: bytes) -> "Study":
        """The study that `encode` wrote. Raise a RunError if the package has changed since."""
        fields = records.decode(blob)
        fingerprint = fields.pop("fingerprint")
        source = ModelSource(**fields.pop("source"))
        study = cls(source=source, **fields)
        if fingerprint != study.fingerprint:
            raise RunError("stein-pipeline's code changed during the run. Run it again.")
        return study
