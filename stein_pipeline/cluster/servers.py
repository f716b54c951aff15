"""A run's own Dask scheduler and local workers. Each is a process of its own."""

import asyncio
import logging
import signal
import sys
from pathlib import Path

import dask
from distributed import Scheduler, Worker

from stein_pipeline.arrays import Record
from stein_pipeline.cluster import dask_internals
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.cluster.processes import LOOPBACK
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import write_json

NEVER_JOINED = 113  # the exit status of a worker that never joined; a user's model may exit too
# A user's model may hold the GIL for long, and Dask's monitors take CPU from the workers.
SETTINGS = {
    "distributed.scheduler.worker-ttl": "20 minutes",
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def scheduler(folder: Path) -> None:
    """Be the run's scheduler until SIGTERM. An error is written where the jobs will read it."""
    dask.config.set(SETTINGS)
    connection = Connection(folder)
    try:
        # Not `asyncio.run`, whose orderly end would wait for workers and for commands that hang.
        asyncio.new_event_loop().run_until_complete(_schedule(connection))
    except Exception as error:
        write_json(connection.state, {"error": f"the cluster failed: {error}"})
        raise


async def _schedule(connection: Connection) -> None:
    """Serve until SIGTERM. With a queue, keep its jobs from the first work on, then cancel them."""
    stop = asyncio.Event()
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)
    stopped = asyncio.create_task(stop.wait())
    server = await _new_scheduler(connection)
    address = server.contact_address or server.address
    write_json(connection.state, {"address": address})
    if connection.settings["kind"] == "local":
        await stopped
    while not stop.is_set() and not connection.workers_wanted.exists():
        await asyncio.sleep(0.05)
    if stop.is_set():
        return

    from stein_pipeline.cluster.jobs import JobKeeper

    jobs = JobKeeper(connection, address)

    async def maintain() -> None:
        """Replace the jobs that end, and write down any news of the queue, for good."""
        written = ""
        while True:
            names = dask_internals.names_of_workers(server)
            await asyncio.to_thread(jobs.maintain, names)
            if jobs.news != written:
                written = jobs.news
                write_json(connection.state, {"address": address, "news": written})
            await asyncio.sleep(0.5)

    upkeep = asyncio.create_task(maintain())
    try:
        await asyncio.wait([upkeep, stopped], return_when=asyncio.FIRST_COMPLETED)
        if not upkeep.cancel():
            upkeep.result()
    except RunError as error:  # the run reads this, and then ends
        write_json(connection.state, {"error": str(error)})
        await stopped
    finally:
        jobs.cancel()


def _new_scheduler(connection: Connection) -> Scheduler:
    """A Dask scheduler for the run's settings. Its new TLS key is written to the run's folder."""
    settings = connection.settings
    tls = settings.get("tls", True)
    local = settings["kind"] == "local"
    if tls:
        made = dask_internals.new_credentials()
        connection.certificate.write_text(made.certificate)
        connection.key.touch(0o600)
        connection.key.write_text(made.key)
    where: Record = {"host": LOOPBACK} if local else settings["scheduler_options"]
    if not {"host", "interface"} & set(where) and settings.get("interface"):
        where["interface"] = settings["interface"]
    where.setdefault("port", 0)
    return Scheduler(
        **where,
        protocol="tls" if tls else "tcp",
        security=connection.security(),
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",  # it opens a port even without a dashboard
        allowed_failures=3 if local else 10,  # in a queue, workers also die of old age
    )


def worker(folder: Path) -> None:
    """Be one of the run's local workers."""
    dask.config.set(SETTINGS)
    asyncio.new_event_loop().run_until_complete(_work(Connection(folder)))


async def _work(connection: Connection) -> None:
    """Join the scheduler and work until it ends. Exit with NEVER_JOINED if joining fails."""
    try:
        server = await Worker(
            connection.address(),
            host=LOOPBACK,
            nthreads=1,
            memory_limit=0,
            security=connection.security(),
            dashboard=False,
            dashboard_address=f"{LOOPBACK}:0",
            local_directory=str(connection.folder),
            silence_logs=logging.WARNING,
        )
    except Exception as error:
        print(f"A worker could not start: {error} ({error.__cause__})", file=sys.stderr)
        sys.exit(NEVER_JOINED)
    await server.finished()
