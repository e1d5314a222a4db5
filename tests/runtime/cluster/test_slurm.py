import pytest

from od2n_jax.runtime.cluster.slurm import own_gpus

FOUR = {"CUDA_VISIBLE_DEVICES": "0,1,2,3"}


@pytest.mark.parametrize(
    ("layout", "node", "task", "more", "gpus"),
    [
        ("1(x4)", 3, 0, FOUR, []),
        ("2(x3),1", 3, 0, FOUR, []),
        ("2(x3),1", 2, 1, FOUR, [1, 3]),
        ("8", 0, 5, FOUR, [1]),
        ("4", 0, 2, {"CUDA_VISIBLE_DEVICES": "0"}, [0]),
        ("2", 0, 1, {"CUDA_VISIBLE_DEVICES": "0,1", "SLURM_GPUS_PER_TASK": "2"}, []),
        ("1", 0, 0, {"JAX_LOCAL_DEVICE_IDS": "1"}, None),
    ],
)
def test_the_tasks_of_a_node_share_out_all_its_gpus(layout, node, task, more, gpus):
    place = {"SLURM_NODEID": str(node), "SLURM_LOCALID": str(task)}
    assert own_gpus({"SLURM_STEP_TASKS_PER_NODE": layout} | place | more) == gpus


def test_outside_slurm_jax_chooses():
    assert own_gpus(FOUR) is None
