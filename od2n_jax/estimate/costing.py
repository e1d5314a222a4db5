"""What a workload would need on an accelerator, from its compiled programs."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

from od2n_jax import __version__
from od2n_jax.estimate.compilers import absent_device, check_compiler, explain_failure
from od2n_jax.estimate.launches import Cost, program_cost
from od2n_jax.estimate.targets import Target
from od2n_jax.inputs.reading import Note, counted
from od2n_jax.outputs.store.estimate_folder import FORMAT_VERSION
from od2n_jax.reports.text.tables import format_columns
from od2n_jax.runtime.devices.choice import on_device, usable_cores

if TYPE_CHECKING:
    from od2n_jax.estimate.workloads import Workload


class Estimate(NamedTuple):
    """The content of estimate.json, and each program's text by name."""

    figures: dict[str, Any]
    hlo: dict[str, str]


@contextmanager
def compiling_for(target: Target, kernels: str = "auto") -> Iterator[Target]:
    """Yield the target with its absent device. Inside, JAX runs its form on the CPU."""
    check_compiler(target.platform)
    with on_device("cpu", kernels="cpu" if kernels == "cpu" else "accelerator"):
        try:
            yield target._replace(stands_for=absent_device(target.platform))
        except RuntimeError as error:
            explain_failure(error)
            raise


def estimate(workload: "Workload", target: Target, note: Note) -> Estimate:
    """Call it inside `compiling_for`."""
    from od2n_jax.runtime.devices.kernels import kernels
    from od2n_jax.runtime.devices.programs import compile_for

    trip = Cost(waits=1, seconds=target.call_s)
    total, each, texts = Cost().plus(trip, workload.transfers), {}, {}
    for program in workload.programs:
        note(f"Compiling {program.name} for the {target.name}...")
        compiled, held = compile_for(target.stands_for, program)
        texts[program.name] = compiled.as_text()
        cost = program_cost(texts[program.name], target)
        total = total.plus(cost.plus(trip), program.calls)
        each[program.name] = {
            "kernel_launches": cost.launches,
            "host_waits": cost.waits,
            "loops_of_unknown_length": cost.open_loops,
            "conditionals": cost.branches,
            "device_bytes": held,
            "estimated_s": round(cost.seconds, 6),
        }
    figures = {
        "format_version": FORMAT_VERSION,
        "what": workload.what,
        "device": target.platform,
        "device_kind": target.name,
        "kernels": kernels.value,
        "programs": {program.name: program.calls for program in workload.programs},
        "kernel_launches": total.launches,
        "host_waits": total.waits,
        "device_bytes": max(found["device_bytes"] for found in each.values()),
        "estimated_s": round(total.seconds, 3),
        "host_s": round(workload.host_s, 3),
        "host_cores": usable_cores() if workload.overlaps else 1,
        "lower_bound": total.open_loops > 0,
        "transfers_to_host": workload.transfers,
        "per_call": each,
        "assumptions": [*_assumptions(target, total), *workload.assumptions],
        "versions": {"od2n": __version__, "jax": version("jax"), "jaxlib": version("jaxlib")},
    }
    if figures["device_bytes"] > target.memory_stats()["bytes_limit"]:
        note(f"This is more than JAX can take of {target.memory_bytes / 1e9:g} GB of memory.")
    return Estimate(figures, texts)


def format_estimate(figures: dict[str, Any]) -> str:
    rows = [
        [name, *(f"{n:,}" for n in (figures["programs"][name], one["kernel_launches"]))]
        for name, one in figures["per_call"].items()
    ]
    least = "at least " if figures["lower_bound"] else ""
    return "\n".join(
        [
            f"Compiled for one {figures['device_kind']}: {figures['what']}.",
            "",
            format_columns(["program", "calls", "launches a call"], rows),
            "",
            f"Kernel launches     {least}{figures['kernel_launches']:,}",
            f"Waits for the host  {least}{figures['host_waits']:,}",
            f"Device memory       {figures['device_bytes'] / 1e6:,.1f} MB",
            f"Estimated time      {least}{figures['estimated_s']:,.1f} s (an estimate: nothing was "
            "timed)",
            f"The host's work     {figures['host_s']:,.1f} s of processor time",
            "",
            _pace(figures["estimated_s"], figures["host_s"], figures["host_cores"]),
            "",
            "Assumptions:",
            *(f"- {sentence}" for sentence in figures["assumptions"]),
        ]
    )


def _pace(device_s: float, host_s: float, cores: int) -> str:
    on = f"On {counted(cores, 'core')} like this machine's"
    if host_s <= cores * device_s:
        return f"{on}, the host takes {host_s / cores:,.1f} s, so the device sets the pace."
    said = f"{on}, the host takes {host_s / cores:,.1f} s, and sets the pace."
    if cores > 1 and device_s:
        said += f" It would keep up on {counted(math.ceil(host_s / device_s), 'core')}."
    return said


def _assumptions(target: Target, total: Cost) -> Iterator[str]:
    if total.open_loops:
        yield (
            f"The programs hold {counted(total.open_loops, 'loop')} whose length depends on the "
            "data. Each is counted as one turn, so the true figures may be many times these."
        )
    if total.branches:
        yield (
            f"The programs hold {counted(total.branches, 'conditional')}. Each is counted as its "
            "dearest branch."
        )
    yield (
        "Each instruction of a compiled program that does any work is one launch, times the turns "
        "of the loops around it."
        + ("" if target.host_steers else " A TPU starts these itself, without the host.")
    )
    yield (
        f"A launch takes the longest of {counted(round(target.launch_s * 1e6), 'microsecond')}, "
        "its memory traffic "
        f"at {target.bytes_per_s / 1e9:,.0f} GB/s, and its arithmetic at "
        f"{target.operations_per_s / 1e12:g} trillion operations a second. Launches never overlap."
    )
    steering = (
        f" Each conditional, and each turn of a loop whose length the compiler does not know, is a "
        f"wait of {target.wait_s * 1e6:g} microseconds."
    )
    yield (
        f"Each call, and each transfer to the host, is a wait of {target.call_s * 1e6:g} "
        f"microseconds.{steering if target.host_steers else ''}"
    )
    yield (
        "Memory is that of the largest program: its arguments, results and scratch space. The "
        "driver's own is left out."
    )
