"""Where a run is computed, and where it is written."""

from pathlib import Path
from typing import Literal

from od2n_jax.scenario.settings.fields import Subject, setting


class DeviceSettings(Subject):
    """The device and the results."""

    device: Literal["auto", "cpu", "gpu", "tpu"] = setting(
        default="auto",
        description="Where the planner runs: auto takes an accelerator for a search or a study.",
    )
    kernels: Literal["auto", "cpu", "accelerator"] = setting(
        default="auto",
        description="Which form of the compiled program runs: auto is the device's own. On a CPU, "
        "accelerator is slow, and is there for checking.",
    )
    out: Path | None = setting(
        default=None,
        description="Folder for the results. Default: a new one under runs/.",
        value="DIR",
    )
