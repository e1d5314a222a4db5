"""`python -m od2n_jax.runtime.compilers` is a released name of `od2n_jax.estimate.compilers`."""

import runpy

if __name__ == "__main__":
    runpy.run_module("od2n_jax.estimate.compilers", run_name="__main__")
