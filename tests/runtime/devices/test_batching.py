import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from od2n_jax.runtime.devices.batching import one_kernel_on_cpu


def halvings(number, _ignored):
    def step(carry):
        return carry[0] // 2, carry[1] + 1

    return lax.while_loop(lambda carry: carry[0] > 0, step, (number, 0))[1]


def test_a_kernel_may_ignore_an_argument_or_be_given_constants():
    kernel = one_kernel_on_cpu(halvings)
    assert jax.jit(lambda x: kernel(jnp.int32(9), x))(jnp.ones(3)) == 4


def test_nested_batches_give_the_same_in_turn_and_in_lockstep():
    numbers = jnp.arange(12).reshape(3, 4)
    expected = [[int(n).bit_length() for n in row] for row in numbers]
    for function in (halvings, one_kernel_on_cpu(halvings)):
        np.testing.assert_array_equal(
            jax.jit(jax.vmap(jax.vmap(function)))(numbers, numbers), expected
        )


def test_xla_still_compiles_a_marked_loop_as_one_kernel():
    """If a release of XLA stopped doing so, the search would be many times slower on a CPU."""
    compiled = jax.jit(one_kernel_on_cpu(halvings)).lower(9, jnp.ones(3)).compile()
    entry = compiled.as_text().partition("ENTRY")[2]
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry
