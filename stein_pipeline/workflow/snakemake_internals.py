"""All that we use of Snakemake beyond its manual.

`tests/workflow/test_snakemake_internals.py` names each attribute, so that an upgrade fails there
first.
"""

import logging
import re
from collections.abc import Callable
from enum import Enum
from pathlib import Path
from typing import Any


class Way(Enum):
    """How the process that reads our Snakefile was started."""

    MAIN = "our Snakefile is the main one, and this process runs it"
    MODULE = "it is a module or an include of a user's, and this process runs that"
    SUBMITTED = "this process does one job of a MAIN run"
    SUBMITTED_BY_MODULE = "this process does one job of a MODULE run"

    @property
    def is_submitted(self) -> bool:
        return self in (Way.SUBMITTED, Way.SUBMITTED_BY_MODULE)

    @property
    def has_our_main_snakefile(self) -> bool:
        return self in (Way.MAIN, Way.SUBMITTED)


class Snakemake:
    """Snakemake's `workflow`, as our Snakefile finds it. Make this while that file is read."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        is_main_file = len(workflow.included_stack) == 1
        if workflow.is_main_process:
            self.way = Way.MAIN if is_main_file else Way.MODULE
        else:
            self.way = Way.SUBMITTED if is_main_file else Way.SUBMITTED_BY_MODULE
        # An include shares its rules' names with the user's workflow, and a module does not.
        self.is_included = not is_main_file and bool(workflow.modifier.is_main_snakefile())
        paths = workflow.modifier.path_modifier
        self.has_prefix = bool(paths.prefix or paths._prefix_replacements)

    @property
    def runs_jobs_here(self) -> bool:
        """Whether this process does the jobs itself, and submits none to an executor."""
        return bool(self._workflow.local_exec)

    @property
    def uses_a_queue(self) -> bool:
        """Whether this process submits jobs to an executor, or is such a job."""
        return not self.runs_jobs_here or bool(self._workflow.remote_exec)

    @property
    def cores(self) -> int:
        """The number that --cores gave, or 1."""
        return int(self._workflow.resource_settings.cores or 1)

    @property
    def has_default_storage(self) -> bool:
        """Whether --default-storage-provider moves every output to remote storage."""
        return self._workflow.storage_settings.default_storage_provider is not None

    @property
    def argument_config_files(self) -> list[Path]:
        """The files that --configfile names."""
        return list(map(Path, self._workflow.config_settings.configfiles))

    @property
    def all_config_files(self) -> list[Path]:
        """The files that `configfile:` directives have named so far, and those of --configfile."""
        named = map(Path, self._workflow.configfiles)
        return list(dict.fromkeys([*named, *self.argument_config_files]))

    @property
    def argument_config(self) -> dict[str, Any]:
        """The keys and values that --config gives."""
        return dict(self._workflow.config_settings.config)

    def force(self, output: Path) -> None:
        """From an input function: have the job that makes this file run, as --forcerun does."""
        self._workflow.dag.forcefiles.add(str(output))

    def planned_outputs(self) -> set[str]:
        """The outputs of the jobs that this run has yet to finish."""
        return {str(path) for job in self._workflow.dag.needrun_jobs() for path in job.output}

    def keep_track_of_submitted_jobs(self) -> None:
        """From `onstart`: have Ctrl-C cancel every job that is submitted and not finished.

        An executor empties its own list while it asks the queue for their status, and so would
        leave them all running.
        """
        running = self._workflow.scheduler.running
        executor = self._workflow.scheduler._executor
        report, cancel = executor.report_job_submission, executor.cancel_jobs
        submissions = {}  # the latest of each job

        def report_and_keep(submission: Any, *arguments: Any, **keywords: Any) -> None:
            submissions[submission.job] = submission
            report(submission, *arguments, **keywords)

        def cancel_all(_: object) -> None:
            cancel([submissions[job] for job in running if job in submissions])

        executor.report_job_submission = report_and_keep
        executor.cancel_jobs = cancel_all

    def unlock(self) -> None:
        """Release Snakemake's lock on the working folder, as it does itself at a run's end."""
        self._workflow.persistence.unlock()


def run_command(arguments: list[str]) -> int:
    """Run Snakemake's command line in this process, and return its exit status.

    Without --cores, jobs that run here get all the cores. Submitted jobs get no such limit,
    which would cap the threads of each at the login node's.
    """
    from snakemake import cli
    from snakemake_interface_executor_plugins.registry import ExecutorPluginRegistry

    try:
        parser, parsed = cli.parse_args(arguments)
        executor = ExecutorPluginRegistry().get_plugin(parsed.executor or "local")
        if parsed.cores is None and executor.common_settings.local_exec:
            parsed.cores = cli.parse_cores("all")
        return 0 if cli.args_to_api(parsed, parser) else 1
    except Exception as error:
        cli.print_exception(error)
        return 1


def read_config_file(path: Path) -> Any:
    """A config file as Snakemake reads it."""
    from snakemake.common.configfile import load_configfile

    return load_configfile(path)


def filter_log(is_shown: Callable[[logging.LogRecord], bool]) -> None:
    """Leave out of Snakemake's log each record for which the function is false."""
    logging.getLogger("snakemake.logging").addFilter(is_shown)


def says_nothing_to_be_done(record: logging.LogRecord) -> bool:
    return str(record.msg).startswith("Nothing to be done")


def warns_that_our_stores_exist(record: logging.LogRecord) -> bool:
    """Whether a record is the warning that the stores were made before their own rules ran."""
    pattern = r"Warning: the following output files of rule \w*(cube|stores) "
    return bool(re.match(pattern, str(record.msg)))
