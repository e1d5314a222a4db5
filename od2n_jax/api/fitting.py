"""A demand model and traffic factors, fitted and saved."""

from dataclasses import replace
from pathlib import Path
from typing import Unpack, get_args

from od2n_jax.demand.fit import ForecastName
from od2n_jax.demand.history import find_recording
from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.inputs.people.demand_file import MODEL_FILE, save_models
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.csv_file import csv_bytes
from od2n_jax.outputs.single_file import output_file
from od2n_jax.outputs.store.kinds import TRAFFIC
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.loading import background_of
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.scenario.traffic_fit import fit_traffic


@takes_settings
def fit(
    settings: Settings | None = None,
    *,
    out: File | None = None,
    traffic_out: File | None = None,
    **keywords: Unpack[Keywords],
) -> Path:
    """Fit a demand model on `history` or `od_matrix`, and save it as the file `out`.

    With `traffic_out`, it saves traffic factors there, from the history's drop-off times. Returns
    `out`, which other functions take as `demand_model`, or else `traffic_out`, for `traffic`.
    """
    model, traffic = (None if path is None else Path(path) for path in (out, traffic_out))
    path, words = fit_and_save(given_settings(settings, keywords), model, traffic, PYTHON)
    PYTHON.note(words)
    return path


def fit_and_save(
    settings: Settings, out: Path | None, traffic_out: Path | None, voice: Voice
) -> tuple[Path, str]:
    """The first file that was asked for, and what the files hold in words."""
    if traffic_out and not settings.history:
        raise InputError("--traffic-out needs trips with drop-off times. Give --history FILE.")
    if not (settings.history or settings.od_matrix):
        raise InputError("There is nothing to fit on. Give --history FILE or --od-matrix FILE.")
    model = output_file(MODEL_FILE, "--out", out, settings) if out else None
    traffic = output_file(TRAFFIC, "--traffic-out", traffic_out, settings) if traffic_out else None
    if (first := model or traffic) is None:
        raise InputError("Say what to write: give --out FILE, --traffic-out FILE, or both.")
    if model and traffic and model.path.resolve() == traffic.path.resolve():
        raise InputError(f"--out and --traffic-out are both {out}. Give each its own file.")
    plain = {"start": "00:00", "end": "24:00", "traffic": None, "slack": 0.0}
    city = City(settings.model_copy(update=plain), voice.note)
    city.reading = replace(city.reading, times_drives=traffic is not None)
    fitted = fit_traffic(city) if traffic else None
    words = [_save_model(city, model.path, voice)] if model else []
    if traffic and fitted:
        table = fitted.table
        traffic.write(csv_bytes(table))
        factors = table["factor"].to_list()
        words.append(
            f"Saved {counted(len(table), 'traffic factor')} from {min(factors):g} to "
            f"{max(factors):g} in {traffic.path}, fitted on "
            f"{counted(table['trips'].sum(), 'trip')}. Left out "
            f"{counted(fitted.implausible, 'trip')} with no plausible duration, and "
            f"{counted(fitted.without_drive, 'trip')} with no drive between two known stops."
        )
    return first.path, "\n".join(words)


def _save_model(city: City, out: Path, voice: Voice) -> str:
    settings, background = city.settings, background_of(city)
    if not background.has_model:
        raise InputError(
            f"--history has no request before --date {settings.date}. Give a later date, or none."
        )
    if settings.sampler or isinstance(settings.demand_model, Frame):
        raise InputError("fit saves no array or sampler of your own. Give it to evaluate as it is.")
    names = [settings.forecast] if settings.forecast else get_args(ForecastName)
    models = {}
    with voice.progress("Fitting") as report:
        for name in names:
            models[name] = background.demand(name)
            report(len(models) / len(names))
    save_models(out, models, background.stops.ids, background.demand_source, background.synthetic)

    per_s, covers = models[names[0]].per_s, ""
    if background.history is not None:
        recorded = find_recording(background.history).days
        per_s = per_s[recorded > 0]
        covers = (
            f"The history covers {recorded.sum() / 60:,.1f} hours, "
            f"in {len(per_s) / 60:.3g} of the day's 24.\n"
        )
    return (
        f"{covers}Saved {3600 * per_s.mean():,.1f} requests an hour between "
        f"{counted(len(background.stops), 'stop')} in {out} ({' and '.join(names)})."
    )
