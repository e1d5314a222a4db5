"""Training from settings to weights, for Python callers and the command line alike."""

import numbers
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, Unpack

from od2n_jax.inputs.prior_file import FILE_NAME, PRIOR_FILE
from od2n_jax.inputs.reading import Note, counted
from od2n_jax.outputs.names import LOSS_PLOT, LOSS_TABLE
from od2n_jax.outputs.store.kinds import TRAINING
from od2n_jax.prior.imitation import still_falling
from od2n_jax.runtime.console.terminal import PYTHON, Voice
from od2n_jax.runtime.devices.choice import on_device
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import check_replaceable
from od2n_jax.scenario.city import City
from od2n_jax.scenario.features import Door, admit
from od2n_jax.scenario.loading import background_of
from od2n_jax.scenario.settings import Settings, given_settings, parse_settings
from od2n_jax.scenario.settings.calls import takes_settings, whole_number
from od2n_jax.scenario.settings.keywords import File, Keywords
from od2n_jax.training.run import Recipe, Trained, TrainingSite, train_prior
from od2n_jax.training.student import Student, prepared

_RECORDED = (
    "start end speed demand_scale sample max_wait max_ride seats dwell transfer_time max_transfers"
)
_RECORDED_IF_GIVEN = (
    "notice shifts walk fixed_lines max_detour detour_allowance change_penalty prefer promise "
    "wheelchair_spaces wheelchair_time range_km"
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
    advance_bookings: float = 0.0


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
    advance_bookings: float = 0.0,
    network: Any = None,
    optimizer: Any = None,
    init: File | None = None,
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
        advance_bookings: The share of the simulated riders who book a day ahead, from 0 to 1.
        network: A Flax module, of NNX or Linen, to train in place of the built-in one. It is left
            as it is: `parts.load_prior(path, network)` gives the trained one.
        optimizer: An Optax optimizer, in place of Adam at a rate of 0.001.
        init: The weights to start from: a file of them, "shipped" or "random". By default they are
            the network's own, the shipped ones for mcts, and random ones for paper.
    """
    checked = given_settings(settings, keywords, out)
    if fleets is None and "fleet" in checked.given():
        fleets = [checked.fleet]
    amounts = Amounts(fleets, days, held_out_days, rounds, epochs, advance_bookings)
    for name in ("days", "held_out_days", "rounds", "epochs"):
        whole_number(name, getattr(amounts, name), _MOST)
    student = Student(network, optimizer, init)
    return run_training(checked, amounts, checked.out or Path("runs/prior"), PYTHON, student).path


def run_training(
    settings: Settings, amounts: Amounts, out: Path, voice: Voice, student: Student
) -> Trained:
    """Check the inputs, and train on every device."""
    unused = [*admit(Door.TRAIN, settings, voice.note), "fleet"]
    settings = parse_settings({k: v for k, v in settings.given().items() if k not in unused})
    if settings.prior and settings.planner == "paper":
        voice.note("train does not use prior for paper, whose expert searches without one.")
    share = amounts.advance_bookings
    if not (isinstance(share, numbers.Real) and 0 <= share <= 1):
        raise InputError(f"--advance-bookings {share}: give a share from 0 to 1, such as 0.5.")
    if settings.shifts and amounts.fleets:
        voice.note("train does not use fleet, since the shifts give the vehicles.")
    usual_days, usual_rounds, usual_epochs, usual_fleets = _DEFAULTS[settings.planner]
    fleets = tuple(parse_settings({"fleet": size}).fleet for size in amounts.fleets or usual_fleets)

    out = out.expanduser()
    check_replaceable(TRAINING, out, dict.fromkeys([LOSS_TABLE, LOSS_PLOT]))
    check_replaceable(PRIOR_FILE, out, {FILE_NAME: None})
    with on_device(settings.device, split_cpu=True, kernels=settings.kernels) as devices:
        site, days = training_site(settings, voice.note, share > 0), amounts.days or usual_days
        service = site.service
        recipe = Recipe(
            planner=settings.planner,
            effort=settings.effort if "effort" in settings.model_fields_set else "high",
            fleets=(len(service.depots),) if service.fleet.rostered else fleets,
            days=days,
            held_out_days=amounts.held_out_days or -(-days // 10),
            rounds=amounts.rounds or usual_rounds,
            epochs=amounts.epochs or usual_epochs,
            seed=settings.seed,
            simulations=settings.simulations,
            advance_bookings=float(share),
        )
        start, changes = prepared(student, settings, site)
        kind = f"{devices[0].platform.upper()} device"
        voice.note(f"Training on {counted(len(devices), kind)}, into {out}.")
        trained = train_prior(recipe, [site], start, out, devices, voice.progress, changes)
    if still_falling(trained.losses):
        voice.warn(
            f"The held-out loss was still falling at epoch {recipe.epochs}. Repeat this with more "
            "--epochs and the same --out, and it goes on from there without planning any day again."
        )
    return trained


def training_site(settings: Settings, note: Note, ahead: bool = False) -> TrainingSite:
    """The stops, demand and service that the settings name. Riders may book `ahead`."""
    background = background_of(City(settings, note), ahead=ahead)
    if not background.has_model:
        raise InputError(
            "There is no demand to simulate days from. Give --history, --od-matrix or "
            "--demand-model."
        )
    described = {name: getattr(settings, name) for name in _RECORDED.split()}
    stored, usual = settings.stored(), Settings().stored()
    described |= {n: stored[n] for n in _RECORDED_IF_GIVEN.split() if stored[n] != usual[n]}
    described |= {"forecast": settings.forecast_kind, "demand": background.demand_source}
    return TrainingSite(*background.with_ways()[:2], background.stops.ids, described)
