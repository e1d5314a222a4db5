import os
import subprocess
import sys

import jax

from od2n_jax.runtime.devices.options import LOOP_OPTIONS, SAME_BYTES, accepted


def test_an_option_that_xla_lacks_or_rejects_is_dropped():
    good = {"xla_gpu_autotune_level": 0}
    assert accepted(good | {"xla_no_such_option": 1, "xla_cpu_enable_fast_math": "maybe"}) == good


def test_the_options_compile_and_make_a_gpu_repeat_itself():
    assert jax.jit(lambda x: x + 1, compiler_options=LOOP_OPTIONS)(1) == 2
    assert accepted(LOOP_OPTIONS) == LOOP_OPTIONS
    assert SAME_BYTES == {"xla_gpu_exclude_nondeterministic_ops": True, "xla_gpu_autotune_level": 0}


def test_asking_starts_no_backend_and_the_users_own_flag_wins():
    code = (
        "import jax; from od2n_jax.runtime.devices import options as o;"
        "assert o.accepted(o.LOOP_OPTIONS) == o.LOOP_OPTIONS;"
        "jax.config.update('jax_num_cpu_devices', 5); print(jax.device_count('cpu'), *o.SAME_BYTES)"
    )
    env = os.environ | {"XLA_FLAGS": "--xla_gpu_autotune_level=4", "JAX_PLATFORMS": "cpu"}
    said = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert said == "5 xla_gpu_exclude_nondeterministic_ops\n"
