"""Training from settings to weights, for Python callers and the command line alike."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, Unpack

from od2n_jax.inputs.prior_file import FILE_NAME, PRIOR_FILE
from od2n_jax.inputs.reading import counted
from od2n_jax.outputs.names import LOSS_PLOT, LOSS_TABLE
from od2n_jax.outputs.store.kinds import TRAINING
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import check_replaceable
from od2n_jax.scenario.loading import load_background
from od2n_jax.scenario.settings import Settings, given_settings, parse_settings, uses
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.training.run import Recipe, Trained, TrainingSite, train_prior

_RECORDED = (
    "start end speed demand_scale sample max_wait max_ride seats dwell transfer_time max_transfers"
)
# Days to train on, rounds, epochs and fleets.
_DEFAULTS = {"mcts": (7, 2, 30, [5, 10, 20, 40]), "paper": (100, 1, 20, [40])}
_MOST = 100_000


class Amounts(NamedTuple):
    """How much to train. None takes the planner's default."""

    fleets: Sequence[int] | None
    days: int | None
    held_out_days: int | None
    rounds: int | None
    epochs: int | None


@takes_settings
def train(
    settings: Settings | None = None,
    *,
    out: File | None = None,
    fleets: Sequence[int] | None = None,
    days: int | None = None,
    held_out_days: int | None = None,
    rounds: int | None = None,
    epochs: int | None = None,
    **keywords: Unpack[Keywords],
) -> Path:
    """Train a prior as `od2n train` does, in the folder `out`, or resume the run that is there.

    Returns the path of the weights, which other functions take as `prior`.

    Args:
        fleets: The numbers of vehicles, which the days take in turn.
        days: How many days to train on in each round.
        held_out_days: How many further days to validate on.
        rounds: How often the expert plans new days, each time with the prior trained so far.
        epochs: How many passes over the lessons each round makes.
    """
    checked = given_settings(settings, keywords, out)
    given = checked.given()
    if fleets is None and "fleet" in given:
        fleets = [checked.fleet]
    amounts = Amounts(fleets, days, held_out_days, rounds, epochs)
    for name in Amounts._fields[1:]:
        whole_number(name, getattr(amounts, name), _MOST)
    fields = Settings.model_fields
    unused = [
        name for name in given if not uses(fields[name]).train and name not in ("fleet", "out")
    ]
    if "requests" in unused and not (checked.history or checked.od_matrix or checked.demand_model):
        raise InputError("Training simulates its days. Give the trips as history, not as requests.")
    if unused:
        PYTHON.note(f"Training does not use {', '.join(unused)}.")
    used = parse_settings({name: value for name, value in given.items() if name not in unused})
    return run_training(used, amounts, used.out or Path("runs/prior"), PYTHON).path


def run_training(settings: Settings, amounts: Amounts, out: Path, voice: Voice) -> Trained:
    """Check the inputs, and train on every device."""
    if settings.planner not in _DEFAULTS:
        raise InputError(f"--planner {settings.planner} has no prior. Give mcts or paper.")
    usual_days, usual_rounds, usual_epochs, usual_fleets = _DEFAULTS[settings.planner]
    fleets = tuple(parse_settings({"fleet": size}).fleet for size in amounts.fleets or usual_fleets)

    out = out.expanduser()
    check_replaceable(TRAINING, out, dict.fromkeys([LOSS_TABLE, LOSS_PLOT]))
    check_replaceable(PRIOR_FILE, out, {FILE_NAME: None})
    with on_device(settings.device, split_cpu=True, kernels=settings.kernels) as devices:
        background = load_background(settings, voice.note)
        if not background.has_model:
            raise InputError(
                "There is no demand to simulate days from. Give --history, --od-matrix or "
                "--demand-model."
            )
        days = amounts.days or usual_days
        recipe = Recipe(
            planner=settings.planner,
            effort=settings.effort if "effort" in settings.model_fields_set else "high",
            fleets=fleets,
            days=days,
            held_out_days=amounts.held_out_days or -(-days // 10),
            rounds=amounts.rounds or usual_rounds,
            epochs=amounts.epochs or usual_epochs,
            seed=settings.seed,
            simulations=settings.simulations,
        )
        described = {name: getattr(settings, name) for name in _RECORDED.split()}
        described |= {"forecast": settings.forecast_kind, "demand": background.demand_source}
        site = TrainingSite(background.service, background.stops.ids, described)
        kind = f"{devices[0].platform.upper()} device"
        voice.note(f"Training on {counted(len(devices), kind)}, into {out}.")
        return train_prior(recipe, site, out, devices, voice.progress)
