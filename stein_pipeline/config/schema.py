"""The keys of a config, their types and their limits."""

import os
import re
import shlex
from typing import Annotated, Any, Literal, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    model_validator,
)

from stein_pipeline.config.axes import as_number
from stein_pipeline.errors import InputError, suggest
from stein_pipeline.models.base import DRAWS
from stein_pipeline.theory.normal import LEVELS

S = TypeVar("S", bound="Section")
MOST_STATES, MOST_DRAWS, MOST_STEPS = 10**8, 10**10, 10**5
MOST_LEVELS = 100


def _matching(pattern: str, problem: str) -> AfterValidator:
    """A validator that refuses, with the message `problem`, any text that is not this pattern."""

    def validate(text: str) -> str:
        if not re.fullmatch(pattern, text):
            raise ValueError(problem)
        return text

    return AfterValidator(validate)


def _has_words(command: str) -> str:
    """Return a path that exists, or a command that a shell could split into words."""
    if not (os.path.exists(command) or shlex.split(command)):
        raise ValueError("must name a program.")
    return command


def _as_levels(given: Any) -> list[float]:
    """A level, or a list of them, as distinct ascending numbers."""
    listed = np.ravel(np.array(given, dtype=object)).tolist()
    # 1 − 0.9 means 0.1.
    levels = sorted({float(f"{as_number(np.asarray(x).item()):.12g}") for x in listed})
    if len(levels) > MOST_LEVELS:
        raise ValueError(f"may have at most {MOST_LEVELS} values.")
    for level in levels:
        if not LEVELS[0] <= level < 1:
            raise ValueError(
                f"a level is a chance from 1e-9 to below 1, as 0.1, but not {level:g}."
            )
    return levels


# These four texts go into a job's script.
_WORD = _matching(r"[\w.,:@/+=-]+", "may hold only letters, digits and . , : @ / + = - _")
_NODE_PATH = _matching(
    r"([\w .,:@/+=~-]|\$[A-Za-z_]|\$\{[A-Za-z_]\w*\})+",
    "may hold only variables like $TMPDIR, letters, digits, spaces and . , : @ / + = ~ - _",
)
_WALLTIME = _matching(
    r"(\d+-)?\d+:\d\d:\d\d|\d+", "must be HH:MM:SS, D-HH:MM:SS or a number of minutes."
)
_MEMORY = _matching(
    r"(?i)\d+(\.\d+)? ?[MGT](i?B)?", "must be an amount with a unit, such as 4GB or 500MB."
)

Whole = Annotated[int, BeforeValidator(as_number)]
Text = Annotated[str, BeforeValidator(lambda x: str(x) if type(x) in (int, float) else x)]
Word = Annotated[Text, _WORD]
Lines = Annotated[list[Text], BeforeValidator(lambda x: [x] if isinstance(x, str) else x)]


class Section(BaseModel):
    """A mapping in a config. An unknown key is an error, and a null value means the default."""

    model_config = ConfigDict(extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, given: Any) -> Any:
        """Refuse an unknown key, with a suggestion, and drop the keys whose value is null."""
        if not isinstance(given, dict):
            raise ValueError(f"must be a mapping, with keys from: {', '.join(cls.model_fields)}.")
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), cls.model_fields)}")
        return {key: value for key, value in given.items() if value is not None}


class StudySection(Section):
    model: str
    grid: dict[str, Any] = {}
    states: Whole | None = Field(default=None, ge=0, le=MOST_STATES)
    draws: Whole = Field(DRAWS, ge=0, le=MOST_DRAWS)
    options: dict[str, Any] = {}
    precision: Annotated[float, BeforeValidator(as_number)] | None = Field(default=None, gt=0, lt=1)
    max_states: Whole | None = Field(default=None, ge=1, le=MOST_STATES)
    steps: Whole | None = Field(default=None, ge=1, le=MOST_STEPS)
    fit_states: Whole | None = Field(default=None, ge=1000, le=10**6)
    batch_size: Whole | None = Field(default=None, ge=1)
    levels: Annotated[list[float], BeforeValidator(_as_levels)] | None = None

    @property
    def sampling(self) -> dict[str, int]:
        """The keys that only a user's own model has."""
        return self.model_dump(include={"steps", "fit_states", "batch_size"}, exclude_none=True)

    @model_validator(mode="after")
    def _precision_has_states(self) -> "StudySection":
        if self.precision and self.states == 0:
            raise ValueError("precision needs states above 0 to start from.")
        if self.max_states and (not self.precision or self.max_states < (self.states or 0)):
            raise ValueError("max_states is the cap of precision, and may not be below states.")
        return self


class Local(Section):
    kind: Literal["local"] = "local"
    workers: Whole | None = Field(default=None, ge=1, le=1024)


class Address(Section):
    kind: Literal["address"]
    address: str
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None


class SchedulerOptions(Section):
    host: Word | None = None
    port: Whole | None = Field(default=None, ge=0, le=65535)
    interface: Word | None = None
    contact_address: Word | None = None


class Queue(Section):
    """A batch queue. Beyond `kind`, `jobs` and `tls`, its keys are dask-jobqueue's options."""

    kind: Literal["slurm", "pbs", "sge", "lsf"]
    jobs: Whole = Field(1, ge=1, le=10_000)
    tls: bool = True
    queue: Word | None = None
    account: Word | None = None
    cores: Whole = Field(1, ge=1, le=1024)
    processes: Whole | None = Field(default=None, ge=1, le=1024)
    memory: Annotated[Text, _MEMORY] = "4GB"
    walltime: Annotated[Text, _WALLTIME] = "01:00:00"
    interface: Word | None = None
    scheduler_options: SchedulerOptions = SchedulerOptions()
    python: Annotated[str, AfterValidator(_has_words)] | None = None
    death_timeout: Whole | None = Field(default=None, ge=1)
    local_directory: Annotated[Text, _NODE_PATH] | None = None
    log_directory: Text | None = None
    shebang: str | None = None
    resource_spec: Word | None = None
    job_cpu: Whole | None = Field(default=None, ge=1)
    job_mem: Word | None = None
    job_extra_directives: Lines | None = None
    job_directives_skip: Lines | None = None
    job_script_prologue: Lines | None = None
    worker_extra_args: Lines | None = None

    @model_validator(mode="after")
    def _fits_the_scheduler(self) -> "Queue":
        """Refuse an option that this kind of queue lacks, and more processes than cores."""
        only_for = {"resource_spec": ["pbs", "sge"], "job_cpu": ["slurm"], "job_mem": ["slurm"]}
        for key, kinds in only_for.items():
            if getattr(self, key) and self.kind not in kinds:
                raise ValueError(f"{self.kind} has no option {key}.")
        if (self.processes or 1) > self.cores:
            raise ValueError("processes may not exceed cores.")
        return self


class Top(Section):
    """The top level of a config."""

    seed: Whole = Field(1, ge=0, lt=2**63)
    results: Text = Field("results", min_length=1)
    cluster: dict[str, Any] = {}
    studies: dict[str, Any] = Field(min_length=1)


CLUSTERS: dict[str, type[Section]] = {"local": Local, "address": Address}
CLUSTERS |= dict.fromkeys(("slurm", "pbs", "sge", "lsf"), Queue)


def check(section: type[S], given: Any, place: str = "") -> S:
    """Validate `given` as this section. Its first fault is an InputError that names `place`."""
    try:
        return section.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        where = ".".join(str(part) for part in (place, *fault["loc"]) if part != "")
        problem = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "missing":
            problem = "is required."
        elif fault["type"] == "too_short":
            problem = "may not be empty."
        elif fault["type"] != "value_error":
            problem = problem.replace("Input should", "must").replace("dictionary", "mapping")
            problem += f", but is {str(fault['input'])[:60]}."
        raise InputError(f"{where}: {problem}" if where else problem) from None
