"""Which device JAX runs on, and in which form."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from importlib.util import find_spec
from typing import Any

from od2n_jax.runtime.devices.backends import start_backends
from od2n_jax.runtime.devices.cache import use_compilation_cache
from od2n_jax.runtime.errors import InputError

_INSTALL = {
    "gpu": "On Linux with an NVIDIA GPU, run: pip install 'jax[cuda13]'. That needs driver 580 and "
    "compute capability 7.5; for an older driver or card, run: pip install 'jax[cuda12]'",
    "tpu": "On a TPU machine, run: pip install 'jax[tpu]'",
}
_MOST_CPU_DEVICES = 64

_log = logging.getLogger("od2n")


@contextmanager
def on_device(
    name: str = "auto", split_cpu: bool = False, *, kernels: str = "auto", wide: bool = True
) -> Iterator[list[Any]]:
    """Run JAX on "auto", "cpu", "gpu" or "tpu", with the compilation cache. Yields its devices.

    "auto" takes an accelerator only for `wide` work, whose steps are large enough to fill one.
    `split_cpu` makes each core a device, unless JAX has started or was told how many to make.
    """
    if split_cpu:
        _split_cpu()
    devices = _find(name, wide)
    use_compilation_cache()
    with using(devices[0], kernels):
        yield devices


@contextmanager
def using(device: Any, form: str = "auto") -> Iterator[None]:
    """What this thread computes runs on the device, in that form, and in full precision."""
    import jax

    from od2n_jax.runtime.devices.kernels import kernels

    # By default a GPU multiplies matrices in TF32, and a TPU in bfloat16.
    exact = nullcontext() if device.platform == "cpu" else jax.default_matmul_precision("highest")
    with jax.default_device(device), kernels(form), exact:
        yield


@contextmanager
def on_host() -> Iterator[None]:
    """For loops whose length depends on the data: on the CPU, if JAX has one, in its own form."""

    from od2n_jax.runtime.devices.kernels import kernels

    cpus = host_devices()
    with using(cpus[0]) if cpus else kernels("auto"):
        yield


def host_devices() -> list[Any]:
    """This process's CPU devices: none if JAX_PLATFORMS leaves the CPU out."""
    import jax

    try:
        return jax.local_devices(backend="cpu")
    except RuntimeError:
        return []


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _find(name: str, wide: bool) -> list[Any]:
    import jax

    allowed = jax.config.values["jax_platforms"]
    narrow = name == "auto" and not wide and "cpu" in (allowed or "cpu").split(",")
    failures = start_backends(cpu_only=name == "cpu" or narrow)
    try:
        devices = jax.local_devices(backend="cpu" if narrow else None if name == "auto" else name)
    except (RuntimeError, AssertionError) as error:
        if name == "tpu" and not failures and find_spec("libtpu") and not allowed:
            failures = [str(error)]
        raise InputError(_absent(name, allowed, failures)) from error
    if name == "auto" and wide and failures and devices[0].platform == "cpu":
        _log.warning("Running on the CPU, since a plug-in of JAX failed: %s", _joined(failures))
    return devices


def _absent(name: str, allowed: str | None, failures: list[str]) -> str:
    said = f" Its plug-in says: {_joined(failures)}" if failures else ""
    if name in ("auto", "cpu"):
        where = "any device" if name == "auto" else "the CPU"
        return f"JAX could not start on {where}.{said} Unset JAX_PLATFORMS, or set it to cpu."
    limit = f" JAX_PLATFORMS limits it to {allowed}." if allowed else ""
    return (
        f"--device {name}: JAX finds no {name.upper()} here.{limit}{said} {_INSTALL[name]}. "
        "Or give --device cpu."
    )


def _joined(failures: list[str]) -> str:
    return " ".join(" ".join(failure.split()).rstrip(".") + "." for failure in failures)


def _split_cpu() -> None:
    import jax

    told = "xla_force_host_platform_device_count" in os.environ.get("XLA_FLAGS", "")
    if jax.config.values["jax_num_cpu_devices"] < 0 and not told:
        with suppress(RuntimeError):
            jax.config.update("jax_num_cpu_devices", min(usable_cores(), _MOST_CPU_DEVICES))
