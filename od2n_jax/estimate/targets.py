"""The accelerators that a run can be compiled for, and what is assumed of their speed."""

from typing import Any, NamedTuple


class Target(NamedTuple):
    """It answers `platform` and `memory_stats` as a device does, so that batches can be sized."""

    platform: str
    name: str
    memory_bytes: float
    usable_share: float  # of the memory, which JAX lets itself take
    bytes_per_s: float
    operations_per_s: float  # on single numbers, outside the matrix units
    launch_s: float  # the least that a kernel takes
    host_steers: bool  # whether the host decides each branch, and each turn of an uncounted loop
    wait_s: float = 8e-6  # of such a decision
    call_s: float = 100e-6  # of a call from Python, or a transfer to it
    stands_for: Any = None  # the absent device to compile for, once its compiler is loaded

    def memory_stats(self) -> dict[str, int]:
        return {"bytes_limit": int(self.usable_share * self.memory_bytes)}


TARGETS = {
    "gpu": Target("gpu", "A100", 80e9, 0.75, 2.039e12, 9.7e12, 5e-6, host_steers=True),
    "tpu": Target("tpu", "TPU v5e", 16e9, 0.95, 0.819e12, 3e12, 1e-6, host_steers=False),
}

A100 = """
gpu_device_info {
  threads_per_block_limit: 1024 threads_per_warp: 32 shared_memory_per_block: 49152
  shared_memory_per_block_optin: 166912 shared_memory_per_core: 167936
  threads_per_core_limit: 2048 core_count: 108 fpus_per_core: 64
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 2039000000000 l2_cache_size: 41943040 clock_rate_ghz: 1.41
  device_memory_size: 85100068864 cuda_compute_capability { major: 8 }
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}
platform_name: "CUDA" device_description_str: "A100"
"""
"""All that XLA needs to know to compile for one."""
