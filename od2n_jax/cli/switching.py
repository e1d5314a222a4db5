from pathlib import Path
from typing import Annotated

from od2n_jax.cli.application import SETTINGS, AsJson, Realisations, reading_of, show
from od2n_jax.cli.flags import option, with_settings
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings


@with_settings(SETTINGS)
def switching(
    settings: Settings,
    operating_costs: Annotated[
        Path | None,
        option(
            "FILE", "A table of stage, configuration, cost and, optionally, sd. Default: drawn."
        ),
    ] = None,
    switching_costs: Annotated[
        Path | None, option("FILE", "A table of from, to, cost. No row, no such switch.")
    ] = None,
    realisations: Realisations = 20,
    as_json: AsJson = False,
) -> None:
    """Choose a configuration for each stage of a project, beside the exact optimum."""
    if bool(operating_costs) != bool(switching_costs):
        raise InputError("Give both --operating-costs and --switching-costs, or neither.")

    from od2n_jax.runtime.devices.choice import on_device

    with on_device(settings.device, wide=False):
        from od2n_jax.applications.experiments import run_switching
        from od2n_jax.applications.files import read_switching
        from od2n_jax.applications.switching import draw_instance
        from od2n_jax.inputs.reading import listed

        names = None
        if operating_costs and switching_costs:
            reading = reading_of(settings)
            instance, names = read_switching(operating_costs, switching_costs, reading)
            instances = [instance] * realisations
        else:
            instances = [draw_instance(settings.seed, number) for number in range(realisations)]
        results = run_switching(instances, settings.seed)
    if names:
        results["plans"] = [[names[choice] for choice in plan] for plan in results["plans"]]
    show(results, as_json, "expected cost")
    if names and not as_json:
        first = results["plans"][0]
        print(f"The first realisation's plan: {listed(first, len(first))}.")
