"""Which of a node's GPUs a Slurm task takes."""

import re
from collections.abc import Mapping


def own_gpus(environment: Mapping[str, str]) -> list[int] | None:
    """The `local_device_ids` of `jax.distributed`. Empty is all in sight, and None is JAX's choice.

    JAX would give each task the one GPU of its number on the node. That idles the others, and does
    not exist where Slurm shows each task only its own.
    """
    if "SLURM_LOCALID" not in environment or environment.get("JAX_LOCAL_DEVICE_IDS"):
        return None
    tasks = _tasks_on_node(environment)
    per_task = environment.get("SLURM_TRES_PER_TASK", "")
    if tasks == 1 or "SLURM_GPUS_PER_TASK" in environment or "gpu" in per_task:
        return []
    in_sight = len([gpu for gpu in environment.get("CUDA_VISIBLE_DEVICES", "").split(",") if gpu])
    if not in_sight or not tasks:
        return None
    task = int(environment["SLURM_LOCALID"])
    return list(range(task, in_sight, tasks)) or [task % in_sight]


def _tasks_on_node(environment: Mapping[str, str]) -> int | None:
    """Slurm writes two tasks on each of three nodes and one on a fourth as "2(x3),1"."""
    layout = environment.get("SLURM_STEP_TASKS_PER_NODE") or environment.get("SLURM_TASKS_PER_NODE")
    runs = re.findall(r"(\d+)(?:\(x(\d+)\))?", layout or "")
    counts = [int(tasks) for tasks, nodes in runs for _ in range(int(nodes or 1))]
    node = int(environment.get("SLURM_NODEID", 0))
    return counts[node] if node < len(counts) else None
