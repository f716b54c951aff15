"""What a job asks of a queue: its threads, its memory and its run time, from the study's plan."""

from math import ceil

from stein_pipeline.arrays import Record
from stein_pipeline.config.study import Study
from stein_pipeline.workflow.plan import nominal_seconds, time_factors

MOST_THREADS = 8  # so that a job fits on any node. Snakemake's --set-threads gives more
SECONDS_FOR_A_THREAD = 60  # of work, for which another one pays
DRAWING_PROCESSES = 4  # at most, as each holds the cube
SLOWER = 5  # a node may take so many times the planned seconds
MB_TO_START, MB_FOR_A_WORKER, MB_FOR_A_CELL = 1000, 1000, 0.06
MINUTES_TO_START = 10


def threads(study: Study, step: str, cluster: Record) -> int:
    """The cores for a submitted job. It is a formula, as the job works it out again on its node."""
    if step == "figures" or cluster["kind"] != "local":  # there is little work, or it is elsewhere
        return 1
    wanted = ceil(nominal_seconds(study, step) / SECONDS_FOR_A_THREAD)
    return int(cluster.get("workers") or min(max(wanted, 1), MOST_THREADS))


def megabytes(study: Study, step: str, cores: int) -> int:
    """The memory for a job with so many cores. The last stage and the figures hold the cube."""
    cube = MB_FOR_A_CELL * study.size
    if step == "figures":
        return ceil(MB_TO_START + min(cores, DRAWING_PROCESSES) * (300 + cube))
    arrays = [x for x in study.source.options.values() if hasattr(x, "nbytes")]
    inputs = 10 * sum(x.nbytes for x in arrays) / 1e6  # the matrices, and what is derived from them
    return ceil(MB_TO_START + cube + cores * (MB_FOR_A_WORKER + inputs))


def minutes(study: Study, step: str, cores: int, cluster: Record, timed: bool) -> int:
    """The run time for a job with so many cores. If `timed`, a user's model is tried to find it."""
    seconds = nominal_seconds(study, step)
    if timed and seconds:
        seconds *= time_factors(study).get(step, 1)
    if "jobs" in cluster:  # the workers are jobs of a queue, which may keep them waiting
        seconds = SLOWER * seconds / (cluster["jobs"] * cluster["cores"]) + cluster["seconds"]
    else:
        seconds = SLOWER * seconds / cores
    storing = 0.02 * study.size
    return MINUTES_TO_START + ceil((seconds + storing) / 60)
