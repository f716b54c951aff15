"""A real run and a real scheduler, over TLS, with workers that sleep instead of computing.

Each visit takes as long as that of one real cell did, and returns that cell's blocks.
"""

import asyncio
import logging
import multiprocessing
import os
import tempfile
import time
from pathlib import Path

import dask
import numpy as np
from distributed import Scheduler, Security, Worker

from benchmarks.measure import row
from benchmarks.scale import NO_FIGURES, measured_run
from stein_pipeline.cluster.servers import LOOPBACK, SETTINGS
from stein_pipeline.config.load import load
from stein_pipeline.stages import STAGES, visit
from stein_pipeline.workflow.cells import cells_of

WORKERS = 100
PROCESSES = 4  # that hold them: in one, they would wait for each other's turn with the GIL
QUIET = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", "host": LOOPBACK}
FORK = multiprocessing.get_context("fork")


def _real_visits(study):
    cell, found = cells_of(load([], {"studies": {"s": study}}).studies["s"])[0], {}
    for _ in range(2):  # the first compiles
        known = {}
        for stage in STAGES:
            start = time.process_time()
            seen = visit.visit(cell.recipe, cell.amounts, stage, known, 99)
            found[stage] = time.process_time() - start, seen
            known |= seen.new | {(stage, visit.outcome_name(cell, stage)): seen.outcome}
    return found


def _serve(role, *arguments):
    logging.disable(logging.CRITICAL)
    dask.config.set(SETTINGS)
    asyncio.run(role(*arguments))


async def _scheduler(security, news):
    server = await Scheduler(port=0, protocol="tls", security=security, **QUIET)
    news.put(server.address)
    await server.finished()


async def _workers(security, news, address, visits, folder):
    log = os.open(folder / "sleeps", os.O_WRONLY | os.O_CREAT | os.O_APPEND)

    def sleep(recipe, amounts, stage, known, allowance):
        time.sleep(visits[stage][0])
        os.write(log, f"{time.time()} {visits[stage][0]}\n".encode())
        return visits[stage][1]

    visit.visit = sleep
    options = {"nthreads": 1, "memory_limit": 0, "local_directory": folder} | QUIET
    count = WORKERS // PROCESSES
    workers = [await Worker(address, security=security, **options) for _ in range(count)]
    news.put("ready")
    await workers[0].finished()


def _busy(study):
    """The share of the whole command, and of the time from the first visit to the last."""
    visits, security, news = _real_visits(study), Security.temporary(), FORK.Queue()
    with tempfile.TemporaryDirectory() as name:
        (cert := Path(name, "tls.crt")).write_text(security.tls_scheduler_cert)
        (key := Path(name, "tls.key")).write_text(security.tls_scheduler_key)
        servers = [FORK.Process(target=_serve, args=(_scheduler, security, news))]
        try:
            servers[0].start()
            address = news.get(timeout=60)
            arguments = _workers, security, news, address, visits, Path(name)
            for _ in range(PROCESSES):
                servers.append(FORK.Process(target=_serve, args=arguments))
                servers[-1].start()
            for _ in range(PROCESSES):
                news.get(timeout=300)
            tls = {"tls_ca_file": str(cert), "tls_cert": str(cert), "tls_key": str(key)}
            config = {"cluster": {"kind": "address", "address": address} | tls}
            wall = measured_run(config | {"studies": {"s": study}}, *NO_FIGURES, watch=False)[
                "wall"
            ]
        finally:
            for server in servers:
                server.kill()
        ends, seconds = np.loadtxt(Path(name, "sleeps")).T
    each = sum(x for x, _ in visits.values())
    return seconds.sum() / WORKERS / wall, seconds.sum() / WORKERS / np.ptp(ends), each, wall


def hundred_workers():
    full = {"states": 10_000, "draws": 2 * 10**6}
    for kind, count, settings in (
        ("as in the full sweep", 10_000, full),
        ("by default", 10_000, {}),
    ):
        grid = {"n": {"start": 10**5, "stop": 10**5 + count - 1, "step": 1}, "p": 0.5, "d": 4}
        whole, inner, each, wall = _busy({"model": "runs", "grid": grid} | settings)
        work = f"{WORKERS} simulated workers, {count:,} cells {kind} ({each:.2g} s each): time busy"
        detail = f"of {wall:.0f} s; {inner:.0%} between the first task and the last"
        yield row(work, 100 * whole, unit="%", detail=detail)
