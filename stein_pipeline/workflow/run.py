"""What the Snakefile calls: the config, each rule's files and resources, and its job."""

import os
import re
import signal
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import product
from typing import Any

from stein_pipeline.config.load import Config
from stein_pipeline.errors import EXPECTED_ERRORS, Failure, InputError, RunError, exit_on_error
from stein_pipeline.storage.files import read_json
from stein_pipeline.workflow import plan
from stein_pipeline.workflow.checks import check_results
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders, is_up_to_date
from stein_pipeline.workflow.given_config import config_of_main, config_of_module
from stein_pipeline.workflow.handlers import STDERR, Handlers, failed_cells, write_unbuffered
from stein_pipeline.workflow.launch import COMMAND_VARIABLE, LAUNCHES, Command
from stein_pipeline.workflow.session import Session
from stein_pipeline.workflow.snakemake_internals import (
    Snakemake,
    Way,
    filter_log,
    warns_that_our_stores_exist,
)

STEPS = (*STAGE_NAMES, "figures")  # of each study
STUDY = "{study}"  # the wildcard
PLANNED = "STEIN_PIPELINE_PLANNED"  # in the environment: the fingerprints of the planned studies


class Run:
    """Our rules within Snakemake's `workflow`, which gives them this `config`.

    Making one starts nothing and changes no file, as Snakemake does so for a dry run too, and
    again in each job that it submits.
    """

    def __init__(self, workflow: Any, config: Any) -> None:
        self._snakemake = Snakemake(workflow)
        self._way = self._snakemake.way
        # An including workflow has its own `all`.
        self.name_of_default_rule = "stein_all" if self._snakemake.is_included else "all"
        launch = LAUNCHES[-1] if LAUNCHES else None
        with exit_on_error():
            self._refuse_remote_storage()
            if launch and launch.config:  # the command has checked its results already
                self.config = launch.config
            else:
                self.config = self._read_config(config)
        self.folders = Folders(self.config.results)
        self._sessions: list[Session] = []  # of the jobs that run on their own
        # A workflow that uses this one keeps its own handlers.
        self.handlers = None
        if self._way is Way.MAIN:
            self.handlers = Handlers(self._snakemake, self.config, launch)
        self.envvars: list[str] = []  # that Snakemake is to pass on to the jobs that it submits
        if not self._way.is_submitted:
            self._tell_jobs_the_plan()
        self._end_jobs_at_ctrl_c()
        filter_log(lambda record: not warns_that_our_stores_exist(record))

        self.studies = "|".join(map(re.escape, self.config.studies))
        self.cube = str(self.folders.store(STUDY, "cube"))
        self.stores = [str(self.folders.store(STUDY, stage)) for stage in STAGE_NAMES]
        self.figures = str(self.folders.figures(STUDY))
        self.report = str(self.folders.report)
        stores = product(self.config.studies, ("cube", *STAGE_NAMES))
        self.targets = [*(str(self.folders.store(*x)) for x in stores), self.report]

    def _refuse_remote_storage(self) -> None:
        if self._snakemake.has_default_storage:
            raise InputError(
                "stein-pipeline writes to its results folder itself, so it cannot run with a "
                "default-storage-provider. Pass `--default-storage-provider none`, and copy the "
                "results afterwards."
            )

    def _read_config(self, given: Any) -> Config:
        """The config that this workflow is to run, once its results folder has been checked."""
        if self._way.has_our_main_snakefile:
            config = config_of_main(self._snakemake, self._command())
        else:
            config = config_of_module(self._snakemake, given)
        check_results(config)
        return config

    def _command(self) -> Command | None:
        """The `stein-pipeline run` that started this process or submitted it, if one did."""
        if LAUNCHES or (self._way.is_submitted and COMMAND_VARIABLE in os.environ):
            return Command.decode(os.environ[COMMAND_VARIABLE])
        return None

    def _tell_jobs_the_plan(self) -> None:
        """Pass the studies' fingerprints and any command to the jobs, which read the config."""
        ours = [study.fingerprint for study in self.config.studies.values()]
        of_other_modules = os.environ.get(PLANNED, "")
        os.environ[PLANNED] = ",".join([of_other_modules, *ours])
        self.envvars.append(PLANNED)
        if LAUNCHES:
            self.envvars.append(COMMAND_VARIABLE)

    def _require_as_planned(self, study: str) -> None:
        """Raise a RunError if this process has read another study than the one that was planned."""
        planned = os.environ.get(PLANNED)
        if study and planned and self.config.studies[study].fingerprint not in planned:
            raise RunError(
                f"the study '{study}' is not the one that was planned: its config, its model or "
                "stein-pipeline has changed since, or differs on this machine. Run it again."
            )

    def _end_jobs_at_ctrl_c(self) -> None:
        """Have Ctrl-C close the jobs' sessions, for which Snakemake would otherwise wait."""
        usual = signal.getsignal(signal.SIGINT)
        if not callable(usual) or threading.current_thread() is not threading.main_thread():
            return

        def interrupted(*arguments: Any) -> None:
            for session in self._sessions:
                session.close()
            usual(*arguments)

        signal.signal(signal.SIGINT, interrupted)

    def stamp(self, step: str) -> str:
        """The pattern of a step's stamps, which are its rule's outputs."""
        return str(self.folders.stamp("" if step == "report" else STUDY, step))

    def log(self, step: str) -> str:
        """The pattern of a step's logs."""
        return str(self.folders.log("" if step == "report" else STUDY, step))

    def inputs(self, step: str) -> Callable[[Any], list[str]]:
        """A step's input function. It also has the job run again if its stamp is out of date."""

        def of_job(wildcards: Any) -> list[str]:
            study = wildcards.get("study", "")
            made_from = self.config.studies[study] if study else self.config
            if not is_up_to_date(self.folders, study, step, made_from.fingerprint):
                # Snakemake's own records would miss this in a folder that it has not run in.
                self._snakemake.force(self.folders.stamp(study, step))
            return list(map(str, self.folders.inputs(step, study, list(self.config.studies))))

        return of_job

    def threads(self, step: str) -> Callable[[Any], int]:
        """A step's function for its threads: all the cores here, and by the plan in a queue."""

        def of_job(wildcards: Any) -> int:
            if self._snakemake.uses_a_queue:
                study = self.config.studies[wildcards.study]
                return plan.threads(study, step, self.config.cluster)
            return self._snakemake.cores

        return of_job

    def resources(self, step: str) -> dict[str, Callable[..., int]]:
        """A step's functions for its memory and its run time, which grow with each attempt."""

        def mem_mb(wildcards: Any, threads: int, attempt: int) -> int:
            return attempt * plan.megabytes(self.config.studies[wildcards.study], step, threads)

        def runtime(wildcards: Any, threads: int, attempt: int) -> int:
            study = self.config.studies[wildcards.study]
            timed = not self._snakemake.runs_jobs_here  # only a queue heeds the run time
            return attempt * plan.minutes(study, step, threads, self.config.cluster, timed)

        return {"mem_mb": mem_mb, "runtime": runtime}

    def job(self, step: str, study: str, threads: int) -> None:
        """Do a rule's job, and raise a RunError if it fails."""
        handlers = self.handlers if self.handlers and self.handlers.has_started else None
        try:
            self._require_as_planned(study)
            if handlers and self._snakemake.runs_jobs_here:
                later = self._steps_after(step, study)
                failure = handlers.shared_session().run(step, study, later)
            else:
                failure = self._run_alone(step, study, threads)
        except EXPECTED_ERRORS as error:
            failure = Failure.of_error(error)
        ends_with_our_handlers = handlers or self._way is Way.SUBMITTED
        if step == "compare" and not failure and not ends_with_our_handlers:
            # No handler will say so, and a user's rule must not take the cube for whole.
            failure = failed_cells([read_json(self.folders.stamp(study, step))])
        if handlers:
            handlers.record(step, study, failure)
        if failure:
            with suppress(OSError):
                self.folders.write_to_log(study, step, failure.message)
            if not handlers:
                write_unbuffered(f"{failure.message}\n", STDERR)
            raise RunError(failure.message)

    def _steps_after(self, step: str, study: str) -> list[str]:
        """The study's steps after this one that Snakemake is to run."""
        outputs = self._snakemake.planned_outputs()
        after = STEPS[STEPS.index(step) + 1 :] if step in STEPS else ()
        return [x for x in after if str(self.folders.stamp(study, x)) in outputs]

    def _run_alone(self, step: str, study: str, threads: int) -> Failure | None:
        """Do a job in a session of its own. Return its failure, if any."""
        with closing(Session(self.config, threads)) as session:
            self._sessions.append(session)
            return session.run(step, study)
