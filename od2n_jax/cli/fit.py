"""`od2n fit`."""

from pathlib import Path
from typing import Annotated, get_args

import typer

from od2n_jax.cli.flags import with_settings
from od2n_jax.cli.output_file import output_file
from od2n_jax.cli.terminal import note
from od2n_jax.errors import InputError
from od2n_jax.transit.settings import Settings

_FIELDS = (
    "history od_matrix stops date forecast demand_scale sample seed travel_times links speed "
    "columns bad_rows snap_radius stops_where stops_crs date_order timezone encoding"
)


@with_settings(
    _FIELDS.split(),
    date="Fit only on requests made before this date. Default: on all.",
    forecast="Save only this model. Default: both.",
    demand_scale="Multiplies the saved rates. Default: 1.",
    sample="Fit on this seeded share of the history. Default: 1.",
)
def fit(
    settings: Settings,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")],
) -> None:
    """Fit a demand model and save it for --demand-model."""
    if not (settings.history or settings.od_matrix):
        raise InputError("There is nothing to fit on. Give --history FILE or --od-matrix FILE.")

    from od2n_jax.demand.files import save_models
    from od2n_jax.demand.fit import ForecastName
    from od2n_jax.demand.history import find_recording
    from od2n_jax.transit.scenario import load_background

    out = output_file("--out", out, settings)
    background = load_background(settings.model_copy(update={"start": "00:00"}), note)
    if not background.has_model:
        raise InputError(
            f"--history has no request before --date {settings.date}. Give a later date, or none."
        )
    names = [settings.forecast] if settings.forecast else get_args(ForecastName)
    models = {name: background.demand(name) for name in names}
    save_models(out, models, background.stops.ids, background.demand_source)

    per_s = models[names[0]].per_s
    if background.history is not None:
        recorded = find_recording(background.history).days
        per_s = per_s[recorded > 0]
        print(
            f"The history covers {recorded.sum() / 60:,.1f} hours, "
            f"in {len(per_s) / 60:.3g} of the day's 24."
        )
    print(
        f"Saved {3600 * per_s.mean():,.1f} requests an hour between {len(background.stops):,} "
        f"stops in {out} ({' and '.join(names)})."
    )
