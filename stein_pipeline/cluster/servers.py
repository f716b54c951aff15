"""The process that holds a run's scheduler and workers, until its standard input closes."""

import asyncio
import logging
import signal
import sys
from contextlib import AsyncExitStack, suppress
from pathlib import Path

import dask
from distributed import Nanny, Scheduler, Security

from stein_pipeline.arrays import Record
from stein_pipeline.cluster.connection import Connection
from stein_pipeline.errors import RunError
from stein_pipeline.storage.files import write_json

LOOPBACK = "127.0.0.1"


async def host(connection: Connection) -> None:
    stop, loop = asyncio.Event(), asyncio.get_running_loop()

    def closed() -> None:
        loop.remove_reader(sys.stdin)
        stop.set()

    loop.add_reader(sys.stdin, closed)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        loop.add_signal_handler(number, stop.set)

    async def pause(seconds: float) -> bool:
        with suppress(TimeoutError):
            await asyncio.wait_for(stop.wait(), seconds)
        return not stop.is_set()

    settings = connection.settings
    local = settings["kind"] == "local"
    async with AsyncExitStack() as stack:
        scheduler = await stack.enter_async_context(_scheduler(connection, settings, local))
        write_json(connection.state, {"address": scheduler.contact_address or scheduler.address})
        while not connection.wanted.exists():
            if not await pause(0.02):
                return
        if local:
            nannies = [_nanny(connection, scheduler) for _ in range(settings["workers"])]
            stack.push_async_callback(
                lambda: asyncio.gather(*(n.close(timeout=1) for n in nannies))
            )
            await asyncio.gather(*nannies)
            await stop.wait()
        else:
            from stein_pipeline.cluster.jobs import Jobs

            jobs = Jobs(connection, scheduler)
            stack.push_async_callback(jobs.cancel)
            while not stop.is_set():
                try:
                    await jobs.maintain()
                except RunError as error:  # the run reads this, and then ends the host
                    write_json(connection.state, {"error": str(error)})
                    await stop.wait()
                await pause(0.5)


def _scheduler(connection: Connection, settings: Record, local: bool) -> Scheduler:
    tls = settings.get("tls", True)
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


def _nanny(connection: Connection, scheduler: Scheduler) -> Nanny:
    return Nanny(
        scheduler.address,
        host=LOOPBACK,
        nthreads=1,
        memory_limit=0,
        security=connection.security(),
        dashboard=False,
        dashboard_address=f"{LOOPBACK}:0",
        local_directory=str(connection.folder),
        silence_logs=logging.WARNING,
    )


def main() -> None:
    connection = Connection(Path(sys.argv[1]))
    # A user's model may hold the GIL for long, and Dask's monitors take CPU from the workers.
    dask.config.set(
        {
            "distributed.scheduler.worker-ttl": "20 minutes",
            "distributed.scheduler.http.routes": [],
            "distributed.worker.http.routes": [],
            "distributed.worker.profile.enabled": False,
            "distributed.scheduler.active-memory-manager.start": False,
            "distributed.admin.tick.interval": "1s",
            "distributed.admin.system-monitor.interval": "10s",
            "distributed.admin.system-monitor.gil.enabled": False,
        }
    )
    try:
        asyncio.run(host(connection))
    except Exception as error:
        write_json(connection.state, {"error": f"the cluster failed: {error}"})
        raise


if __name__ == "__main__":
    main()
