"""The processes of a distributed job: how they join, and how they end together."""

import json
import os
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from od2n_jax.runtime.cluster.slurm import own_gpus
from od2n_jax.runtime.errors import InputError, printable

_HEARTBEAT_S = 60
_LOOK_EVERY_S = 0.1
# A network file system may take a moment to show one host's file to another.
_SHOWS_WITHIN_S = 5
_FAILURES = "od2n/failures/"


class Hosts(NamedTuple):
    """How a process joins others through `jax.distributed`. With no address, as Slurm says."""

    coordinator: str | None = None
    processes: int | None = None
    process: int | None = None


@contextmanager
def among(hosts: Hosts | None) -> Iterator[tuple[int, int]]:
    """Yield this process's number and the count of all. Enter it before anything starts JAX.

    An error inside the block ends every other process too, with its message and exit status.
    """
    if hosts is None:
        yield 0, 1
        return
    import jax

    _join(hosts)
    job, ending, over = _job(), threading.Lock(), threading.Event()
    watcher = threading.Thread(target=_watch, args=(ending, over), daemon=True)
    watcher.start()

    def leave(failure: tuple[int, str] | None) -> None:
        ending.acquire()  # If the watcher has it, the process is about to exit.
        over.set()
        watcher.join()
        if failure:
            job.client.key_value_set(f"{_FAILURES}{job.process_id}", json.dumps(failure))
        jax.distributed.shutdown()

    try:
        yield job.process_id, job.num_processes
        _gather("done", None)
    except Exception as error:
        status, cause = (2, str(error)) if isinstance(error, InputError) else (1, repr(error))
        with suppress(RuntimeError):
            leave((status, f"Process {job.process_id} stopped the job: {cause}"))
        raise
    leave(None)


def check_shared(folder: Path) -> None:
    """Raise InputError unless all processes see one folder. Each calls it, inside `among`."""
    # Another's failure would end this process at once, and leave the mark behind.
    _gather("ready", None)
    first, is_new = _job().process_id == 0, not folder.exists()
    name = f".od2n-{secrets.token_hex(8)}.shared"
    try:
        if first:
            folder.mkdir(parents=True, exist_ok=True)
            (folder / name).touch()
        mark, until_s = folder / _gather("mark", name)[0], time.monotonic() + _SHOWS_WITHIN_S
        while not _shows(mark) and time.monotonic() < until_s:
            time.sleep(_LOOK_EVERY_S)
        seen = _gather("seen", mark.exists())
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror or error}.") from error
    finally:
        with suppress(OSError):
            if first:
                (folder / name).unlink()
                if is_new:
                    folder.rmdir()
    _gather("tidied", None)
    if not all(seen):
        raise InputError(
            f"--out {folder}: process {seen.index(False)} does not see what process 0 writes "
            "there. Give all processes one folder, on a file system that their hosts share."
        )


def _shows(path: Path) -> bool:
    """Listing the folders makes NFS forget that a name was missing from them."""
    for folder in (path.parent.parent, path.parent):
        with suppress(OSError):
            next(folder.iterdir(), None)
    return path.exists()


def _join(hosts: Hosts) -> None:
    import jax

    options: dict[str, Any] = {"heartbeat_timeout_seconds": _HEARTBEAT_S}
    if hosts.coordinator:
        options["cluster_detection_method"] = "deactivate"
        if hosts.coordinator.startswith(("127.", "localhost:", "[::1]")):
            options["coordinator_bind_address"] = hosts.coordinator
    # Days share nothing, so no process needs to listen for collectives.
    jax.config.update("jax_cpu_collectives_implementation", None)
    # That service swallows SIGTERM, by which a scheduler ends a job.
    jax.config.update("jax_enable_preemption_service", False)
    try:
        jax.distributed.initialize(*hosts, local_device_ids=own_gpus(os.environ), **options)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other processes ({str(error).rstrip('.')}). Start under srun, or "
            "give --coordinator, --processes and --process."
        ) from error


def _job() -> Any:
    """JAX has no public way to its coordinator's store, nor to a process's number this early."""
    from jax._src.distributed import global_state

    return global_state


def _gather(topic: str, value: Any) -> list[Any]:
    """What each process says on a topic, once all have."""
    job, client, folder = _job(), _job().client, f"od2n/{topic}/"
    client.key_value_set(f"{folder}{job.process_id:07}", json.dumps(value))
    while len(said := client.key_value_dir_get(folder)) < job.num_processes:
        time.sleep(_LOOK_EVERY_S)
    return [json.loads(text) for _, text in sorted(said)]


def _watch(ending: threading.Lock, over: threading.Event) -> None:
    """Exit at another process's failure. The main thread may be deep in XLA, and hear nothing."""
    import jax

    client = _job().client
    failures: list[tuple[str, str]] = []
    while not failures:
        if over.wait(5 * _LOOK_EVERY_S):
            return
        with suppress(RuntimeError):  # If the coordinator is lost, JAX ends the process.
            failures = client.key_value_dir_get(_FAILURES)
    if ending.acquire(blocking=False):
        status, message = json.loads(min(failures)[1])
        try:
            # The main thread is still at work, and its notes must not follow the message.
            errors, nowhere = os.dup(2), os.open(os.devnull, os.O_WRONLY)
            os.dup2(nowhere, 1)
            os.dup2(nowhere, 2)
            os.write(errors, f"Error: {printable(message)}\n".encode())
            jax.distributed.shutdown()
        finally:
            os._exit(status)
