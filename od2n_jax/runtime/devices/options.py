"""The options that XLA compiles the core's programs with, as far as this JAX knows them."""

import os
from collections.abc import Mapping
from typing import Any

import jaxlib.version

# XLA's older CPU code generator compiles a search sooner, and runs it faster.
_FOR_SPEED = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
# Without these, a GPU adds in any order and picks its kernels by timing them.
_FOR_SAME_BYTES = {"xla_gpu_exclude_nondeterministic_ops": True, "xla_gpu_autotune_level": 0}
# This release takes them all, which spares asking it.
_KNOWN_JAXLIB = "0.10.2"
_EMPTY_PROGRAM = "module { func.func @main() { return } }"


def accepted(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with which XLA compiles an empty program. None of JAX's backends is started."""
    try:
        from jaxlib import xla_client

        client: Any = xla_client.make_cpu_client()
        devices = xla_client.DeviceList(tuple(client.local_devices()[:1]))
    except Exception:  # The interface is private, and may change in any way.
        return {}

    def compiles(name: str) -> bool:
        try:
            asked = xla_client.CompileOptions()
            asked.env_option_overrides = [(name, options[name])]
            client.compile_and_load(_EMPTY_PROGRAM, devices, asked)
        except Exception:
            return False
        return True

    return {name: options[name] for name in filter(compiles, options)}


def _usable() -> dict[str, Any]:
    """An option that the user sets in XLA_FLAGS is left to them."""
    theirs = os.environ.get("XLA_FLAGS", "")
    ours = {k: v for k, v in (_FOR_SPEED | _FOR_SAME_BYTES).items() if f"--{k}" not in theirs}
    return ours if jaxlib.version.__version__ == _KNOWN_JAXLIB else accepted(ours)


LOOP_OPTIONS = _usable()
"""For `jax.jit` of the core's loops. They bear on that program alone, never on the process."""

SAME_BYTES = {name: value for name, value in LOOP_OPTIONS.items() if name in _FOR_SAME_BYTES}
"""For `jax.jit` of any other program that a GPU may run."""
