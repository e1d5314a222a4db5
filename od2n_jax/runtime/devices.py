"""Where JAX runs, and where it keeps what it has compiled."""

import os
import stat
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from od2n_jax.errors import InputError

_INSTALL = {
    "gpu": "On a machine with an NVIDIA GPU and its driver, run: pip install 'jax[cuda13]'",
    "tpu": "On a TPU machine, run: pip install 'jax[tpu]'",
    "cpu": "Unset JAX_PLATFORMS, or add cpu to it",
}
_MOST_CPU_DEVICES = 64
_HEARTBEAT_S = 60
_CACHE_DAYS = 30
_CACHE_BYTES = 2**30


@contextmanager
def on_device(name: str = "auto", split_cpu: bool = False) -> Iterator[list[Any]]:
    """Run JAX on "auto", "cpu", "gpu" or "tpu", with the compilation cache. Yields its devices.

    `split_cpu` makes each core a device, unless JAX has started or was told how many to make.
    """
    import jax

    if split_cpu:
        _split_cpu()
    try:
        devices = jax.local_devices(backend=None if name == "auto" else name)
    except (RuntimeError, AssertionError) as error:
        if name == "auto":
            raise InputError(
                "JAX could not start on any device. Unset JAX_PLATFORMS, or set it to cpu."
            ) from error
        other = "" if name == "cpu" else ". Or give --device cpu"
        raise InputError(
            f"--device {name}: JAX finds no {name.upper()} here. {_INSTALL[name]}{other}."
        ) from error
    _use_compilation_cache()
    with jax.default_device(devices[0]):
        yield devices


class Hosts(NamedTuple):
    """How a process joins others through `jax.distributed`. With no address, as Slurm says."""

    coordinator: str | None = None
    processes: int | None = None
    process: int | None = None


@contextmanager
def among(hosts: Hosts | None) -> Iterator[tuple[int, int]]:
    """Yield this process's number and the count of all. Enter it before anything starts JAX."""
    if hosts is None:
        yield 0, 1
        return
    import jax

    options: dict[str, Any] = {}
    if hosts.coordinator:
        options["cluster_detection_method"] = "deactivate"
        if hosts.coordinator.startswith(("127.", "localhost:", "[::1]")):
            options["coordinator_bind_address"] = hosts.coordinator
    # Days share nothing, so no process needs to listen for collectives.
    jax.config.update("jax_cpu_collectives_implementation", None)
    try:
        jax.distributed.initialize(*hosts, heartbeat_timeout_seconds=_HEARTBEAT_S, **options)
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"Could not join the other processes ({str(error).rstrip('.')}). Start under srun, or "
            "give --coordinator, --processes and --process."
        ) from error
    _split_cpu()
    yield jax.process_index(), jax.process_count()
    jax.distributed.shutdown()


def _split_cpu() -> None:
    import jax

    if jax.config.values["jax_num_cpu_devices"] < 0:
        with suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", min(usable_cores(), _MOST_CPU_DEVICES))


def usable_cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _use_compilation_cache() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is not None:
        return
    folder = _private_cache_folder()
    if folder is None:
        return
    _prune(folder)
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # A full disk or a damaged entry costs only the compilation that the cache would have saved.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")


def _private_cache_folder() -> Path | None:
    """The cache holds machine code, so a folder that anyone else can write to is not used."""
    chosen = os.environ.get("OD2N_CACHE", "")
    if chosen.lower() == "off":
        return None
    try:
        caches = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        root = Path(chosen).expanduser() if chosen else caches / "od2n"
        folder = root.absolute() / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except (OSError, RuntimeError):
        return None
    if sys.platform != "win32" and (
        status.st_uid != os.getuid() or status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    ):
        return None
    return folder if os.access(folder, os.W_OK) else None


def _prune(folder: Path) -> None:
    """Keep the newest entries. JAX never replaces one, not even one that a full disk left empty."""
    with suppress(OSError):
        entries = [(path.stat(), path) for path in folder.glob("*-cache")]
        kept_bytes = 0
        for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            kept_bytes += status.st_size
            days = (time.time() - status.st_mtime) / 86_400
            if status.st_size == 0 or kept_bytes > _CACHE_BYTES or days > _CACHE_DAYS:
                path.unlink(missing_ok=True)
