"""Compiling a run's programs ahead of time, for a device that need not be present."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec, Sharding, SingleDeviceSharding

from od2n_jax.runtime.devices.programs import Program


def compile_for(device: Any, program: Program) -> tuple[str, int]:
    """Its HLO and the bytes that it holds on that device, in the form of `kernels` in force."""
    mesh = Mesh(np.array([device]), ("days",))
    where: Sharding = SingleDeviceSharding(device)
    if program.batch:
        where = NamedSharding(mesh, PartitionSpec("days"))

    def shape(leaf: Any) -> jax.ShapeDtypeStruct:
        kind = jax.typeof(leaf)
        if program.batch:
            return jax.ShapeDtypeStruct((program.batch, *kind.shape), kind.dtype, sharding=where)
        return jax.ShapeDtypeStruct(
            kind.shape, kind.dtype, sharding=where, weak_type=kind.weak_type
        )

    with _uncached(), jax.default_matmul_precision("highest"):
        compiled = program.lower(mesh, *jax.tree.map(shape, program.arguments)).compile()
    memory = compiled.memory_analysis()
    parts = ("argument", "output", "temp", "generated_code")
    held = sum(getattr(memory, f"{part}_size_in_bytes") for part in parts)
    return compiled.as_text(), held - memory.alias_size_in_bytes


@contextmanager
def _uncached() -> Iterator[None]:
    """JAX cannot read back what it compiled for an absent device, so none of it is stored."""
    name = "jax_persistent_cache_min_compile_time_secs"
    earlier = jax.config.values[name]
    jax.config.update(name, math.inf)
    try:
        yield
    finally:
        jax.config.update(name, earlier)
