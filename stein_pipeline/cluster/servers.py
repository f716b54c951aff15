"""A run's own Dask scheduler and local workers. Each function here is a whole process."""

import asyncio
import logging
import signal
import sys
from contextlib import suppress
from pathlib import Path

import dask
from distributed import Scheduler, Security, Worker

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import write_json

LOOPBACK = "127.0.0.1"
STILLBORN = 113  # the exit status of a worker that never joined; a user's model may exit too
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
    """Until SIGTERM, at which it cancels the queue's jobs."""
    dask.config.set(SETTINGS)
    connection = Connection(folder)
    try:
        # Not `asyncio.run`, whose orderly end would wait for workers and for commands that hang.
        asyncio.new_event_loop().run_until_complete(_schedule(connection))
    except Exception as error:
        write_json(connection.state, {"error": f"the cluster failed: {error}"})
        raise


async def _schedule(connection: Connection) -> None:
    stop, settings = asyncio.Event(), connection.settings
    asyncio.get_running_loop().add_signal_handler(signal.SIGTERM, stop.set)

    async def pause(seconds: float) -> bool:
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), seconds)
        return not stop.is_set()

    server = await _scheduler(connection, settings)
    state = {"address": server.contact_address or server.address}
    write_json(connection.state, state)
    while settings["kind"] == "local" or not connection.wanted.exists():
        if not await pause(3600 if settings["kind"] == "local" else 0.05):
            return

    from stein_pipeline.cluster.jobs import Jobs

    jobs, said = Jobs(connection, state["address"]), ""

    async def maintain() -> None:
        nonlocal said
        while True:
            names = [str(worker.name) for worker in server.workers.values()]
            await asyncio.to_thread(jobs.maintain, names)
            if jobs.news != said:
                write_json(connection.state, state | {"news": (said := jobs.news)})
            await asyncio.sleep(0.5)

    upkeep, stopped = asyncio.create_task(maintain()), asyncio.create_task(stop.wait())
    try:
        await asyncio.wait([upkeep, stopped], return_when=asyncio.FIRST_COMPLETED)
        if not upkeep.cancel():
            upkeep.result()
    except RunError as error:  # the run reads this, and then ends
        write_json(connection.state, {"error": str(error)})
        await stopped
    finally:
        jobs.cancel()


def _scheduler(connection: Connection, settings: Record) -> Scheduler:
    tls, local = settings.get("tls", True), settings["kind"] == "local"
    if tls:
        made = Security.temporary()
        connection.certificate.write_text(made.tls_scheduler_cert)
        connection.key.touch(0o600)
        connection.key.write_text(made.tls_scheduler_key)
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
    dask.config.set(SETTINGS)
    asyncio.new_event_loop().run_until_complete(_work(Connection(folder)))


async def _work(connection: Connection) -> None:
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
        sys.exit(STILLBORN)
    await server.finished()
