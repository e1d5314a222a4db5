"""Starting JAX's backends, which happens once in a process and cannot be undone."""

import gc
import logging
import os
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress

NO_TPU_QUERY = {
    "TPU_SKIP_MDS_QUERY": "1",
    "TPU_ACCELERATOR_TYPE": "v5litepod-4",
    "TPU_WORKER_HOSTNAMES": "localhost",
}
"""Without these, libtpu asks a cloud metadata address as it loads."""

# Otherwise JAX takes three quarters of a GPU's memory at once, whatever the run needs.
_MEMORY_AS_NEEDED = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}

# Tracing and booking make millions of objects, and Python would look through them all too often.
_OBJECTS_A_COLLECTION = 100_000

_is_command = False
_unaltered_since: float | None = None
_failures: list[str] = []


@contextmanager
def as_command() -> Iterator[None]:
    """The process is od2n's own, so no other code in it will want a device that od2n does not."""
    global _is_command, _unaltered_since
    earlier, _is_command = _is_command, True
    _unaltered_since = None if "jax" in sys.modules else time.time()
    if _unaltered_since:
        gc.set_threshold(_OBJECTS_A_COLLECTION)
    try:
        yield
    finally:
        _is_command, _unaltered_since = earlier, None


def unaltered_since() -> float | None:
    """When a command began, if the core had not been imported, and so is as its files say."""
    return _unaltered_since


def start_backends(cpu_only: bool) -> list[str]:
    """Start JAX unless it has started, and return the errors of the plug-ins that failed.

    `cpu_only` is heeded in a command alone: a program that calls od2n keeps all its devices.
    """
    import jax
    from jax._src import xla_bridge

    if xla_bridge.backends_are_initialized():
        return list(_failures)
    if cpu_only and _is_command:
        jax.config.update("jax_platforms", "cpu")
        _load_no_more_plugins()
    with _environment(_MEMORY_AS_NEEDED | ({} if _has_tpu() else NO_TPU_QUERY)):
        with _plugin_errors() as errors:
            try:
                jax.local_devices()
            except Exception as error:  # A plug-in may raise anything as it is imported.
                errors += filter(None, [str(error)])
                _load_no_more_plugins()
        _failures[:] = errors
    return list(_failures)


@contextmanager
def _plugin_errors() -> Iterator[list[str]]:
    """Collect the exceptions that JAX would log, with their tracebacks, as it loads plug-ins."""
    errors: list[str] = []

    def collect(record: logging.LogRecord) -> bool:
        if record.exc_info and record.exc_info[1]:
            errors.append(str(record.exc_info[1]) or repr(record.exc_info[1]))
            return False
        return True

    logger = logging.getLogger("jax._src.xla_bridge")
    logger.addFilter(collect)
    try:
        yield errors
    finally:
        logger.removeFilter(collect)


def _load_no_more_plugins() -> None:
    """JAX imports every installed plug-in, even for the CPU alone, and has no public way not to."""
    from jax._src import xla_bridge

    xla_bridge._plugins_registered = True


def _has_tpu() -> bool:
    """On a real TPU machine, libtpu must learn the true type and hosts."""
    with suppress(ImportError, AttributeError):
        from jax._src import hardware_utils

        return hardware_utils.num_available_tpu_chips_and_device_id()[0] > 0
    return any(map(os.path.exists, ("/dev/accel0", "/dev/vfio/0")))


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    """Set those that the user has not, for the time being."""
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
