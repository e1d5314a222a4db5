"""The options that XLA compiles the core's loops with."""

LOOP_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
"""For `jax.jit`: XLA's older CPU code generator compiles a search sooner, and runs it faster."""
