"""What the Snakefile calls: the config, each rule's files and resources, and its job."""

import logging
import os
import re
import signal
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from itertools import dropwhile, product
from typing import Any

from stein_pipeline.config.load import Config
from stein_pipeline.errors import EXPECTED_ERRORS, Failure, RunError, exit_on_error
from stein_pipeline.storage.files import read_json
from stein_pipeline.workflow import plan
from stein_pipeline.workflow.checks import check_results
from stein_pipeline.workflow.folders import STAGE_NAMES, Folders, is_up_to_date
from stein_pipeline.workflow.given_config import config_of_main, config_of_part
from stein_pipeline.workflow.handlers import Handlers, failed_cells, say
from stein_pipeline.workflow.launch import COMMAND_VARIABLE, LAUNCHES, Command
from stein_pipeline.workflow.session import Session

STUDY = "{study}"  # the wildcard
PLANNED = "STEIN_PIPELINE_PLANNED"  # in the environment: the fingerprints of the planned studies


class Run:
    """Our rules within Snakemake's `workflow`, which gives them this `config`.

    Making one starts nothing and changes no file, as Snakemake does so for a dry run too, and
    again in each job that it submits.
    """

    def __init__(self, workflow: Any, config: Any) -> None:
        self._workflow = workflow
        self.is_main = len(workflow.included_stack) == 1
        # An including workflow has its own `all`.
        is_included = not self.is_main and workflow.modifier.is_main_snakefile()
        self.name_of_default_rule = "stein_all" if is_included else "all"
        launch = LAUNCHES[-1] if LAUNCHES else None
        with exit_on_error():
            if launch and launch.config:  # the command has checked its results already
                self.config = launch.config
            else:
                self.config = self._read_config(config)
        self.folders = Folders(self.config.results)
        self._sessions: list[Session] = []  # of the jobs that run on their own
        self.handlers = None
        if self.is_main and workflow.is_main_process:
            self.handlers = Handlers(workflow, self.config, launch)
        if workflow.is_main_process:
            self._tell_jobs_the_plan()
        self._end_jobs_at_ctrl_c()
        logging.getLogger("snakemake.logging").addFilter(_is_not_about_new_stores)

        self.studies = "|".join(map(re.escape, self.config.studies))
        self.cube = str(self.folders.store(STUDY, "cube"))
        self.stores = [str(self.folders.store(STUDY, stage)) for stage in STAGE_NAMES]
        self.figures = str(self.folders.figures(STUDY))
        self.report = str(self.folders.report)
        stores = product(self.config.studies, ("cube", *STAGE_NAMES))
        self.targets = [*(str(self.folders.store(*x)) for x in stores), self.report]

    def _read_config(self, given: Any) -> Config:
        """The config that this workflow is to run, once its results folder has been checked."""
        if self.is_main:
            config = config_of_main(self._workflow, self._command())
        else:
            config = config_of_part(self._workflow, given)
        check_results(config)
        return config

    def _command(self) -> Command | None:
        """The `stein-pipeline run` that started Snakemake, if one did. Its jobs are told too."""
        if LAUNCHES:
            self._workflow.register_envvars(COMMAND_VARIABLE)
        elif self._workflow.is_main_process or COMMAND_VARIABLE not in os.environ:
            return None
        return Command.decode(os.environ[COMMAND_VARIABLE])

    def _tell_jobs_the_plan(self) -> None:
        """Pass the studies' fingerprints on to the jobs that read the config again."""
        ours = [study.fingerprint for study in self.config.studies.values()]
        of_other_modules = os.environ.get(PLANNED, "")
        os.environ[PLANNED] = ",".join([of_other_modules, *ours])
        self._workflow.register_envvars(PLANNED)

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
                self._workflow.dag.forcefiles.add(str(self.folders.stamp(study, step)))
            return list(map(str, self.folders.inputs(step, study, list(self.config.studies))))

        return of_job

    def threads(self, step: str) -> Callable[[Any], int]:
        """A step's function for its threads: all the cores here, and by the plan in a queue."""

        def of_job(wildcards: Any) -> int:
            if self._workflow.non_local_exec or self._workflow.remote_exec:
                study = self.config.studies[wildcards.study]
                return plan.threads(study, step, self.config.cluster)
            return self._workflow.resource_settings.cores or 1

        return of_job

    def resources(self, step: str) -> dict[str, Callable[..., int]]:
        """A step's functions for its memory and its run time, which grow with each attempt."""

        def mem_mb(wildcards: Any, threads: int, attempt: int) -> int:
            return attempt * plan.megabytes(self.config.studies[wildcards.study], step, threads)

        def runtime(wildcards: Any, threads: int, attempt: int) -> int:
            study, timed = self.config.studies[wildcards.study], self._workflow.non_local_exec
            return attempt * plan.minutes(study, step, threads, self.config.cluster, timed)

        return {"mem_mb": mem_mb, "runtime": runtime}

    def job(self, step: str, study: str, threads: int) -> None:
        """Do a rule's job, and raise a RunError if it fails."""
        handlers = self.handlers if self.handlers and self.handlers.has_started else None
        try:
            self._require_as_planned(study)
            if handlers and self._workflow.local_exec:
                later = self._steps_after(step, study)
                failure = handlers.shared_session().run(step, study, later)
            else:
                failure = self._run_alone(step, study, threads)
        except EXPECTED_ERRORS as error:
            failure = Failure.of_error(error)
        lacks_handlers = not self.is_main or (self.handlers and not handlers)
        if step == "compare" and lacks_handlers and not failure:
            # No handler will say so, and a user's rule must not take the cube for whole.
            failure = failed_cells([read_json(self.folders.stamp(study, step))])
        if handlers:
            handlers.record(step, study, failure)
        if failure:
            with suppress(OSError):
                self.folders.write_to_log(study, step, failure.message)
            if not handlers:
                say(f"{failure.message}\n", 2)
            raise RunError(failure.message)

    def _steps_after(self, step: str, study: str) -> list[str]:
        """The study's steps after this one that Snakemake is to run."""
        outputs = {str(path) for job in self._workflow.dag.needrun_jobs() for path in job.output}
        after = list(dropwhile(lambda x: x != step, (*STAGE_NAMES, "figures")))[1:]
        return [x for x in after if str(self.folders.stamp(study, x)) in outputs]

    def _run_alone(self, step: str, study: str, threads: int) -> Failure | None:
        """Do a job in a session of its own. Return its failure, if any."""
        with closing(Session(self.config, threads)) as session:
            self._sessions.append(session)
            return session.run(step, study)


def _is_not_about_new_stores(record: logging.LogRecord) -> bool:
    """Whether to show a log record: not the warning that the stages have made their stores."""
    return not re.match(
        r"Warning: the following output files of rule \w*(cube|stores) ", str(record.msg)
    )
