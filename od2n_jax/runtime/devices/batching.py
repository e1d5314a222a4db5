"""How loops of small steps are batched on each kind of device.

Callers write one instance and apply `jax.vmap`. An accelerator then advances the whole batch in
lockstep. A CPU is several times faster when it takes the instances in turn, each in its cache.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.typing import ArrayLike

from od2n_jax.runtime.devices.choice import host_devices, usable_cores
from od2n_jax.runtime.devices.kernels import for_accelerator, on_cpu

Result = TypeVar("Result")

# Beyond this many, a wave is too short to pay for gathering its shares.
_MOST_CORES = 8
_MOST_MASKED = 2**14
_shares = jax.make_user_context(1)

in_lockstep = jax.make_user_context(1)
"""How many instances of what is traced now an accelerator takes at once."""


def in_turn_on_cpu(function: Callable[..., Result]) -> Callable[..., Result]:
    """`function`, but under `vmap` a CPU loops over the batch. Pass every array as an argument."""
    return _by_form(function, function)


def one_kernel_on_cpu(function: Callable[..., Result]) -> Callable[..., Result]:
    """Like `in_turn_on_cpu`, and the CPU compiles all of `function` into one native kernel.

    XLA otherwise dispatches each operation of a loop separately, which costs more than a step
    does. Such a kernel cannot scatter, sort or multiply matrices: index with `row` and `put_row`.
    """

    @jax.jit
    def kernel(*args: Any) -> tuple[Result, jax.Array]:
        # XLA aborts on a kernel that ignores an argument, so read a little of each.
        firsts = (jnp.ravel(leaf)[0].astype(jnp.float32) for leaf in jax.tree.leaves(args))
        return function(*args), sum(firsts, jnp.zeros(()))

    def as_kernel(*args: Any) -> Result:
        # The barriers keep XLA from folding a constant argument, or dropping that reading.
        results = kernel(*lax.optimization_barrier(args))
        results = set_xla_metadata(results, xla_cpu_small_call="true", inlineable="false")
        return lax.optimization_barrier(results)[0]

    return _by_form(as_kernel, function)


def with_closure(
    wrapper: Callable[..., Any], function: Callable[..., Result], *args: Any
) -> Result:
    """`wrapper(function)(*args)`, with the arrays that it closes over passed as arguments too."""
    trace, answer = jax.make_jaxpr(function, return_shape=True)(*args)

    def closed(constants: list[Any], leaves: list[Any]) -> Any:
        return jaxpr_as_fun(ClosedJaxpr(trace.jaxpr, constants))(*leaves)

    found = wrapper(closed)(list(trace.consts), jax.tree.leaves(args))
    return jax.tree.unflatten(jax.tree.structure(answer), found)


def _by_form(
    for_cpu: Callable[..., Result], elsewhere: Callable[..., Result]
) -> Callable[..., Result]:
    @wraps(elsewhere)
    def either(*args: Any) -> Result:
        return (elsewhere if for_accelerator() else sequential_vmap(for_cpu))(*args)

    return either


def for_each(function: Callable[[Any], Result], items: Any) -> Result:
    """`vmap(function)(items)`, but a CPU loops. For use inside `one_kernel_on_cpu`."""
    return _together(function, items) if for_accelerator() else lax.map(function, items)


def _together(function: Callable[..., Result], *batches: Any) -> Result:
    count = len(jax.tree.leaves(batches)[0]) if for_accelerator() else 1
    with in_lockstep(in_lockstep.value * count):
        return jax.vmap(function)(*batches)


def cpu_cores() -> Mesh | None:
    """The CPU's devices, if it is in use, was split into several and runs its own form."""
    own = on_cpu() and not for_accelerator()
    cores = host_devices()[: min(usable_cores(), _MOST_CORES)] if own else []
    return Mesh(np.array(cores), ("cores",)) if len(cores) > 1 else None


def on_cores(function: Callable[..., Result], cores: Mesh) -> Callable[..., Result]:
    """`function`, which every core runs whole, but for its share of each `over_cores`."""

    def sharing(*args: Any) -> Result:
        with _shares(cores.size):
            return function(*args)

    whole = PartitionSpec()
    return jax.shard_map(sharing, mesh=cores, in_specs=whole, out_specs=whole, check_vma=False)


def over_cores(function: Callable[[Any], Result], items: Any) -> Result:
    """`function(items)`, for a function that treats each item of a batch by itself.

    Inside `on_cores`, each takes a share, since XLA runs a kernel on one. None is split again.
    """
    if _shares.value == 1:
        return function(items)
    count = len(jax.tree.leaves(items)[0])
    size = -(-count // _shares.value)
    # The last shares overlap the ones before, so that all have one shape.
    first = jnp.minimum(lax.axis_index("cores") * size, count - size)
    with _shares(1):
        own = function(jax.tree.map(lambda of: lax.dynamic_slice_in_dim(of, first, size), items))
    share = np.arange(count) // size
    place = np.arange(count) - np.minimum(share * size, count - size)
    return jax.tree.map(lambda of: lax.all_gather(of, "cores")[share, place], own)


def over_devices(function: Callable[..., Result], mesh: Mesh) -> Callable[..., Result]:
    """`function` for each instance of a batch, whose first axis is shared out over a 1-D mesh."""
    split = PartitionSpec(*mesh.axis_names)
    batched = partial(_together, in_turn_on_cpu(function))
    return jax.shard_map(batched, mesh=mesh, in_specs=split, out_specs=split, check_vma=False)


def varying_as(tree: Result, *others: Any) -> Result:
    """`tree`, with every array varying over each axis of a `shard_map` that any of these does.

    A loop's state must vary over the same axes before a step and after it.
    """

    def axes(leaf: Any) -> frozenset[str]:
        kind = jax.typeof(leaf)
        return kind.mat.varying if hasattr(kind, "mat") else kind.vma

    every = frozenset().union(*map(axes, jax.tree.leaves((tree, others))))
    if not every:
        return tree
    return jax.tree.map(lambda of: lax.pcast(of, tuple(every - axes(of)), to="varying"), tree)


def stack_on(mesh: Mesh, instances: Sequence[Any]) -> Any:
    """Pytrees of one shape as a batch for `over_devices`."""
    stacked = jax.tree.map(lambda *fields: np.stack(fields), *instances)
    return jax.device_put(stacked, NamedSharding(mesh, PartitionSpec(*mesh.axis_names)))


def unstack(batch: Any) -> list[Any]:
    """The instances of a batch, on the host."""
    leaves, form = jax.tree.flatten(jax.device_get(batch))
    return [jax.tree.unflatten(form, fields) for fields in zip(*leaves, strict=True)]


def before_writing(values: Result, always: jax.Array) -> Result:
    """`values`, which were read from tables that a loop is about to update in place.

    XLA otherwise fuses the reads into the writes, and then passes over each whole table. A barrier
    does not stop that, but a branch does. `always` must be true, in a way that XLA cannot see.
    """
    if for_accelerator():
        return values
    return lax.cond(always, lambda: values, lambda: jax.tree.map(jnp.zeros_like, values))


def row(array: Any, index: ArrayLike) -> jax.Array:
    """`array[index]`, for an index that is not negative."""
    return lax.dynamic_index_in_dim(array, index, 0, keepdims=False, allow_negative_indices=False)


def put_row(array: jax.Array, index: ArrayLike, value: ArrayLike) -> jax.Array:
    """`array` with `value` at an index that is not negative."""
    value = jnp.asarray(value, array.dtype)
    if _by_mask(array):
        return put_cell(array, {0: index}, value)
    return lax.dynamic_update_index_in_dim(array, value, index, 0, allow_negative_indices=False)


@custom_vmap
def put_rows(table: jax.Array, first: jax.Array, rows: jax.Array) -> jax.Array:
    """A 2-D table with some rows replaced. Under `vmap`, the whole batch must share `first`.

    JAX would make a scatter of it, which takes a GPU three kernels and not one.
    """
    return lax.dynamic_update_slice_in_dim(
        table, rows, first, table.ndim - 2, allow_negative_indices=False
    )


@put_rows.def_vmap
def _put_rows(size: int, batched: Any, *given: jax.Array) -> tuple[jax.Array, bool]:
    table, rows = (given[at] if batched[at] else lax.broadcast(given[at], [size]) for at in (0, 2))
    return put_rows(table, given[1], rows), True


def put_cell(array: jax.Array, at: Mapping[int, ArrayLike], value: jax.Array) -> jax.Array:
    """`array` with `value` at an index of each of some axes, and all along the others."""
    axes = range(array.ndim)
    value = value.reshape([1 if axis in at else array.shape[axis] for axis in axes])
    if not _by_mask(array):
        return lax.dynamic_update_slice(array, value, [at.get(axis, 0) for axis in axes])
    there = (lax.broadcasted_iota(int, array.shape, axis) == at[axis] for axis in at)
    return jnp.where(reduce(jnp.logical_and, there), value, array)


def _by_mask(array: jax.Array) -> bool:
    """Masked writes fuse into one kernel. Under `vmap`, any other is a copy and a scatter."""
    return array.size <= _MOST_MASKED and for_accelerator()
