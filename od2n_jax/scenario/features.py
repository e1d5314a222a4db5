"""Which door takes which feature. The refusals, the notes and the manual's table come from here."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import NamedTuple

from od2n_jax.inputs.formats.frames import Frame
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings
from od2n_jax.scenario.settings.search import PLANNERS


class Door(Enum):
    """A way to have days planned."""

    EVALUATE = "evaluate"
    STUDY = "study"
    SIZE = "size"
    COMPARE = "compare"
    ESTIMATE = "estimate"
    TRAIN = "train"
    DISPATCHER = "Dispatcher"
    ENV = "env.make"


class Feature(NamedTuple):
    """Every door takes it, but for those that it names."""

    name: str
    settings: str  # the fields that ask for it, between spaces
    refused: Mapping[Door, str] = {}  # each with its message, which is formatted with the settings
    unused: tuple[Door, ...] = ()  # these go on without it, and say so
    asked: Callable[[Settings], object] | None = None  # if it is not enough that a field is set


def _env(lacks: str) -> dict[Door, str]:
    advice = "Leave it out here, and give it to evaluate with your policy."
    return {Door.ENV: f"The environment{lacks}. {advice}"}


def _not_live(what: str) -> dict[Door, str]:
    return {Door.DISPATCHER: f"A Dispatcher takes no {what}. Leave it out, or give it to evaluate."}


def _short_notice(settings: Settings) -> bool:
    return settings.lead_s != settings.rules.max_ride_s


_NO_FLEET = "--fleet 0 {}. Give a fleet{}."
_NO_PRIOR = {Door.TRAIN: "--planner {planner} has no prior. Give mcts or paper."}
_NO_SURGE = {Door.DISPATCHER: "A Dispatcher takes no surge. Give it requests with request()."}
_NO_WAYS = _env(" has no walking or fixed lines, since it would not count their riders exactly")
_ONLY_PLAN = Door.TRAIN, Door.DISPATCHER, Door.ENV
_PRICES = "cost_per_km cost_per_hour line_cost_per_km line_cost_per_hour layover currency car_speed"

BOOKINGS = Feature("Advance bookings", "", _env(" has no advance bookings"))
"""The columns of a file ask for it, and no setting does."""

ENDLESS_LINES = Feature(
    "Fixed lines with no end",
    "fixed_lines",
    {
        Door.DISPATCHER: "With end=None a Dispatcher takes no fixed_lines, since it reads their "
        "trips for one window. Give an end, and open a Dispatcher for each day."
    },
)
"""No other door can be asked for it."""

ENDLESS_RANGE = Feature(
    "A range with no end and no shifts",
    "range_km",
    {
        Door.DISPATCHER: "With end=None and no shifts, range_km would run out for good. Give "
        "shifts, each of which begins with the whole range, or an end."
    },
)
"""No other door can be asked for it."""

WHEELCHAIRS = Feature("Wheelchairs", "wheelchair_spaces", _env(" has no wheelchairs"))
"""The requests may ask for it too."""

PARTIES = Feature("Parties that take seats", "", _env(" counts one seat for each request"))
"""The columns of a file ask for it, together with `seats`."""

FEATURES = (
    Feature("Seats", "seats"),
    PARTIES,
    Feature("Another notice", "notice", _env(" has no notice"), asked=_short_notice),
    Feature("Parking", "min_riders_per_hour", _env(" has no parking")),
    BOOKINGS,
    Feature(
        "A preference for distance",
        "prefer",
        _env(" has no preference"),
        asked=lambda settings: settings.prefer == "distance",
    ),
    Feature(
        "Promises",
        "promise",
        _env(" makes no promises"),
        asked=lambda settings: settings.promise is not None,
    ),
    WHEELCHAIRS,
    Feature("A range", "range_km", _env(" has no range")),
    Feature(
        "Limits on detours",
        "max_detour",
        _env("'s reward cannot count riders' own ride limits"),
        asked=lambda settings: settings.max_detour is not None,
    ),
    Feature("The price of a change", "change_penalty", unused=(Door.ENV,)),
    Feature(
        "Shifts",
        "shifts",
        _env(" has no shifts")
        | {
            Door.SIZE: "--shifts sets the fleet, so there is no size to find. Drop it, or compare "
            "several files of shifts with od2n study."
        },
    ),
    Feature("Depots", "depots", unused=(Door.TRAIN,)),
    Feature(
        "Fixed lines and no fleet",
        "fleet",
        {
            Door.COMPARE: _NO_FLEET.format(
                "leaves nothing to compare", ": the row fixed-lines shows the lines by themselves"
            ),
            Door.ESTIMATE: _NO_FLEET.format("plans nothing, so no device would be used", ""),
            **dict.fromkeys(_ONLY_PLAN, _NO_FLEET.format("plans nothing", "")),
        },
        asked=lambda settings: settings.fleet == 0,
    ),
    Feature(
        "Delays, events and no-shows",
        "delays events no_shows",
        _env(" has no disruptions")
        | {
            Door.DISPATCHER: "A Dispatcher takes no delays, events or no_shows, which simulate "
            "what goes wrong. Report to it what really happens, or give them to evaluate."
        },
        (Door.TRAIN,),
    ),
    Feature("Not reacting to them", "react", unused=_ONLY_PLAN),
    Feature("The grace for lateness", "grace", unused=(Door.TRAIN, Door.ENV)),
    Feature("Walking", "walk", _NO_WAYS),
    Feature("Fixed lines", "fixed_lines", _NO_WAYS),
    Feature("A real day", "requests", unused=(Door.TRAIN,)),
    Feature(
        "A real day and no other demand",
        "requests",
        {Door.TRAIN: "Training simulates its days. Give the trips as history, not as requests."},
        asked=lambda of: of.requests and not (of.history or of.od_matrix or of.demand_model),
    ),
    Feature(
        "A surge on a simulated day",
        "surge",
        _NO_SURGE | _env("'s reward cannot count surge"),
        (Door.TRAIN,),
        lambda settings: settings.surge and not settings.requests,
    ),
    Feature("A surge on a real day", "surge", _NO_SURGE, (Door.TRAIN,)),
    Feature("A planner and its budget", "planner effort simulations"),
    Feature(
        "A planner without a prior",
        "planner",
        _NO_PRIOR,
        asked=lambda settings: settings.planner not in ("mcts", "paper"),
    ),
    Feature(
        "A policy of your own",
        "planner",
        _NO_PRIOR
        | {
            Door.DISPATCHER: "A Dispatcher takes no policy of your own, since a snapshot could not "
            f"hold it. Give one of the planners {', '.join(PLANNERS)}."
        },
        asked=lambda settings: settings.planner not in PLANNERS,
    ),
    Feature("Tuning the search", "prior futures rescue"),
    Feature("The planner's own seed", "planner_seed", unused=(Door.TRAIN, Door.ENV)),
    Feature("Weights of riders", "rider_weights", _not_live("rider_weights")),
    Feature(
        "Other parts of your own",
        "prior horizon_value over_futures forecast demand_model",
        _not_live("function, network or array of your own"),
        asked=lambda of: of.parts or isinstance(of.demand_model, Frame),
    ),
    Feature("The form of the programs", "kernels", unused=(Door.ENV,)),
    Feature("Prices, and the car", _PRICES, unused=(*_ONLY_PLAN, Door.ESTIMATE)),
    Feature(
        "A folder of results",
        "out",
        {Door.DISPATCHER: "A Dispatcher takes no out. Use save() and timetable()."},
        (Door.ENV,),
    ),
)


def admit(door: Door, settings: Settings, note: Callable[[str], None] | None = None) -> list[str]:
    """Refuse what the door does not take. Note and return the settings that it will not use."""
    for feature in FEATURES:
        names = feature.settings.split()
        if feature.asked(settings) if feature.asked else any(getattr(settings, n) for n in names):
            refuse(door, feature, settings)
    given = settings.given()
    unused = [name for name in unused_by(door) if given.get(name) not in (None, ())]
    if unused and note:
        note(f"{door.value} does not use {', '.join(unused)}.")
    return unused


def refuse(door: Door, feature: Feature, settings: Settings) -> None:
    """A feature that is asked for, if the door does not take it."""
    if message := feature.refused.get(door):
        raise InputError(message.format_map(dict(settings)))


def unused_by(door: Door) -> list[str]:
    """The names of the settings that a door goes on without."""
    names = (name for of in FEATURES if door in of.unused for name in of.settings.split())
    return [*dict.fromkeys(names)]
