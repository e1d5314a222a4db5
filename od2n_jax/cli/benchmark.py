from typing import Annotated

import typer

from od2n_jax.cli.flags import count, with_settings
from od2n_jax.runtime.console.terminal import note
from od2n_jax.scenario.settings import Settings

_ACCELERATOR_DAYS, _CPU_DAYS = 64, 2


@with_settings(
    ["device", "kernels", "fleet", "end", "seats", "effort", "simulations"],
    device="The device to try: auto takes an accelerator if there is one. Default: auto.",
)
def benchmark(
    settings: Settings,
    days: Annotated[
        int | None,
        count(f"The mornings of the batch. Default: {_ACCELERATOR_DAYS}, or {_CPU_DAYS} on a CPU."),
    ] = None,
) -> None:
    """Check that a device agrees with the CPU, and time a morning, a batch and a training step."""
    from od2n_jax.runtime.devices.choice import on_device

    with on_device(settings.device, kernels=settings.kernels) as devices:
        from od2n_jax.estimate import benchmark

        days = days or (_CPU_DAYS if devices[0].platform == "cpu" else _ACCELERATOR_DAYS)
        agreements, timings = benchmark.benchmark(settings, days, devices, note)
    print(benchmark.format_benchmark(agreements, timings, devices[0]))
    if not all(agreement.holds for agreement in agreements):
        raise typer.Exit(1)
