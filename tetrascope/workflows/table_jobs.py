"""Around a job that localizes to a table: checks before it starts, and the cluster that it may run on."""

import asyncio
import importlib.metadata
import logging
from collections.abc import Iterable, Iterator
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tetrascope import __version__
from tetrascope.errors import InputError, RigError
from tetrascope.io.tables.files import table_files
from tetrascope.workflows.calibration import Calibration

CONNECT_TIMEOUT_S = 10.0
WORKER_TIMEOUT_S = 60.0  # a cluster may start its workers on demand
_NOTABLE_FOCUS_OFFSET_UM = 0.3


def check_outputs(tables: Iterable[Path], movies: Iterable[Path]) -> None:
    """Refuse an unknown format, and an output that is an input under any name."""
    existing = [movie for movie in movies if movie.exists()]

    def refuse_movie(target: Path) -> None:
        if target.exists() and any(map(target.samefile, existing)):
            raise InputError(f"{target} is one of the movies. Choose another output.")

    for table in tables:
        refuse_movie(table)
        for target in table_files(table):
            refuse_movie(target)


def focus_notes(calibration: Calibration) -> Iterator[str]:
    """For channels scanned so far off centre that a depth counted from the bead's focus would mislead."""
    for name, channel in calibration.summary()["channels"].items():
        if abs(offset_um := channel["focus_offset_um"]) > _NOTABLE_FOCUS_OFFSET_UM:
            yield (
                f"The focus depth counts from the middle of the calibration scan (stage at "
                f"{calibration.middle_stage_um:.2f} µm), but in channel {name} the bead was in focus at "
                f"z = {offset_um:+.2f} µm. If you counted the depth from the bead's focus, add "
                f"{-offset_um:+.2f} µm to it."
            )


@contextmanager
def cluster(address: str) -> Iterator[tuple[Executor, int]]:
    """An executor on a running dask.distributed scheduler, and how many threads its workers have."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            "--scheduler needs dask. Install it with: pip install 'tetrascope[cluster]'"
        ) from None
    # It would log a traceback for a lost connection, which is reported below.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    if not address.strip():
        raise InputError("--scheduler is empty. Give the address that `dask scheduler` prints.")
    try:
        asyncio.run(asyncio.wait_for(_greet(address), CONNECT_TIMEOUT_S))
        client = distributed.Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {address}: {str(error) or 'no answer'}. Start one with "
            "`dask scheduler`, and give the address that it prints."
        ) from None
    with client:
        _check_workers(client, address)
        try:
            # Not pure: dask would hash every chunk of frames to name its task.
            yield client.get_executor(pure=False), sum(client.nthreads().values())
        except (CancelledError, OSError, distributed.KilledWorker) as error:
            raise RigError(
                f"The cluster at {address} dropped the work ({type(error).__name__}). See its log, then pass "
                "--resume to go on."
            ) from error


async def _greet(address: str) -> None:
    """Client's own timeout leaves out the handshake: it waits for ever on a port that accepts but is mute."""
    from distributed import Security, connect

    channel = await connect(address, CONNECT_TIMEOUT_S, **Security().get_connection_args("client"))
    await channel.close()


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=WORKER_TIMEOUT_S)
    except TimeoutError:
        raise InputError(
            f"The scheduler at {address} has no workers. Start some with `dask worker {address}`."
        ) from None
    versions = client.run(importlib.metadata.version, "tetrascope", on_error="return")
    if others := [worker for worker, version in versions.items() if version != __version__]:
        raise InputError(
            f"The worker at {others[0]} lacks Tetrascope {__version__}. Install that version there."
        )
