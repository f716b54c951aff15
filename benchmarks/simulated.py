"""A real run and a real scheduler, over TLS, with workers that sleep instead of computing.

Each visit takes as long as that of one real cell did, and returns that cell's blocks.
"""

import asyncio
import logging
import multiprocessing
import os
import tempfile
import time
from importlib import import_module
from pathlib import Path

import dask
import numpy as np
from distributed import Scheduler, Security, Worker

from benchmarks.measure import row
from benchmarks.scale import NO_FIGURES, measured_run
from stein_pipeline.cluster.servers import LOOPBACK, SETTINGS
from stein_pipeline.config.load import load
from stein_pipeline.stages import STAGES, visit
from stein_pipeline.stages.cell import cells_of
from stein_pipeline.storage.files import bundled

WORKERS = 100
PROCESSES = 4  # that hold them: in one, they would wait for each other's turn with the GIL
QUIET = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0", "host": LOOPBACK}
FORK = multiprocessing.get_context("fork")


class _Recorder(dict):
    """A cell's `visit.Blocks` in a plain dictionary."""

    compresses = True
    read, keep = dict.get, dict.__setitem__


def _real_visits(study):
    """By stage, the CPU seconds that the study's first cell takes, and the blocks that it adds."""
    cell = cells_of(load([], {"studies": {"s": study}}).studies["s"])[0]
    for module in ("stein_pipeline.stages.on_worker", "dask.array"):  # as a warm worker has them
        import_module(module)
    found = {}
    for _ in range(2):  # the first compiles
        blocks = _Recorder()
        for stage in STAGES:
            before = set(blocks)
            start = time.process_time()
            visit.visit(cell, [stage], blocks, np.inf)
            seconds = time.process_time() - start
            found[stage] = seconds, {key: x for key, x in blocks.items() if key not in before}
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

    def sleep(cell, stages, blocks, allowance):
        for stage in stages:
            seconds, new = visits[stage]
            time.sleep(seconds)
            os.write(log, f"{time.time()} {seconds}\n".encode())
            for key, block in new.items():
                blocks.keep(key, block)
        return []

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


def _range(start, count):
    return {"start": start, "stop": start + count - 1, "step": 1}


def hundred_workers():
    count = 10_000
    runs = {"model": "runs", "grid": {"n": _range(10**5, count), "p": 0.5, "d": 4}}
    mine = {"model": f"{bundled('examples', 't_test.py')}:TTest", "grid": {"n": _range(30, count)}}
    mine["options"] = {"population": "lognorm", "parameters": [1]}
    for kind, study in (
        ("as in the full sweep", runs | {"states": 10_000, "draws": 2 * 10**6}),
        ("by default", runs),
        ("of a user's t-test", mine),
    ):
        whole, inner, each, wall = _busy(study)
        work = f"{WORKERS} simulated workers, {count:,} cells {kind} ({each:.2g} s each): time busy"
        detail = f"of {wall:.0f} s; {inner:.0%} between the first task and the last"
        yield row(work, 100 * whole, unit="%", detail=detail)
