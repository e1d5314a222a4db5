from pathlib import Path
from typing import Annotated

from od2n_jax.cli.flags import option, with_settings
from od2n_jax.runtime.console.terminal import COMMAND
from od2n_jax.scenario.settings import Settings, uses


@with_settings(
    [name for name, field in Settings.model_fields.items() if uses(field).fit],
    date="Fit only on requests made before this date. Default: on all.",
    forecast="Save only this model. Default: both.",
    demand_scale="Multiplies the saved rates. Default: 1.",
    sample="Fit on this seeded share of the history. Default: 1.",
)
def fit(
    settings: Settings,
    out: Annotated[Path | None, option("FILE", "Where to save the demand model.")] = None,
    traffic_out: Annotated[
        Path | None, option("FILE", "Where to save factors for --traffic, from drop-off times.")
    ] = None,
) -> None:
    """Fit a demand model and save it for --demand-model, or factors for --traffic."""
    from od2n_jax.api.fitting import fit_and_save

    print(fit_and_save(settings, out, traffic_out, COMMAND)[1])
