"""A demand model, fitted and saved."""

from pathlib import Path
from typing import Unpack, get_args

from od2n_jax.demand.fit import ForecastName
from od2n_jax.demand.history import find_recording
from od2n_jax.inputs.demand_file import MODEL_FILE, save_models
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.single_file import output_file
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.terminal import PYTHON, Voice
from od2n_jax.scenario.loading import load_background
from od2n_jax.scenario.settings import Settings, given_settings
from od2n_jax.scenario.settings.calls import takes_settings
from od2n_jax.scenario.settings.keywords import File, Keywords


@takes_settings
def fit(settings: Settings | None = None, *, out: File, **keywords: Unpack[Keywords]) -> Path:
    """Fit a demand model on `history` or `od_matrix`, and save it as the file `out`.

    Returns that path, which other functions take as `demand_model`.
    """
    path, words = fit_and_save(given_settings(settings, keywords), Path(out), PYTHON)
    PYTHON.note(words)
    return path


def fit_and_save(settings: Settings, out: Path, voice: Voice) -> tuple[Path, str]:
    """The file that was written, and what it holds in words."""
    if not (settings.history or settings.od_matrix):
        raise InputError("There is nothing to fit on. Give --history FILE or --od-matrix FILE.")
    out = output_file(MODEL_FILE, "--out", out, settings).path
    background = load_background(settings.model_copy(update={"start": "00:00"}), voice.note)
    if not background.has_model:
        raise InputError(
            f"--history has no request before --date {settings.date}. Give a later date, or none."
        )
    names = [settings.forecast] if settings.forecast else get_args(ForecastName)
    models = {}
    with voice.progress("Fitting") as report:
        for name in names:
            models[name] = background.demand(name)
            report(len(models) / len(names))
    save_models(out, models, background.stops.ids, background.demand_source)

    per_s, covers = models[names[0]].per_s, ""
    if background.history is not None:
        recorded = find_recording(background.history).days
        per_s = per_s[recorded > 0]
        covers = (
            f"The history covers {recorded.sum() / 60:,.1f} hours, "
            f"in {len(per_s) / 60:.3g} of the day's 24.\n"
        )
    return out, (
        f"{covers}Saved {3600 * per_s.mean():,.1f} requests an hour between "
        f"{counted(len(background.stops), 'stop')} in {out} ({' and '.join(names)})."
    )
