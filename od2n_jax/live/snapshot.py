"""A dispatcher on disk. It needs none of the files that the dispatcher was made from."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from od2n_jax.demand.model import blank_model
from od2n_jax.inputs.feeds.fixed_lines import FixedLines
from od2n_jax.inputs.stops.lookup import Alias, Stops
from od2n_jax.live.log import Log
from od2n_jax.live.old_snapshots import (
    books_before_version_5,
    books_of_version_3,
    fleet_before_version_4,
    lines_before_version_6,
    replayed,
    terms_before_version_5,
)
from od2n_jax.live.setup import Setup, tuned_for, usual_keep_s
from od2n_jax.network.approaches import Approaches
from od2n_jax.network.fleet import Fleet, in_traffic
from od2n_jax.network.footways import FootMap, Footways
from od2n_jax.network.lines import Lines
from od2n_jax.network.rules import UNLIMITED, Rules
from od2n_jax.network.substrate import Substrate
from od2n_jax.network.traffic import Traffic
from od2n_jax.planners.service import Service, Terms
from od2n_jax.routing.booking import Tables, as_table
from od2n_jax.runtime.errors import InputError
from od2n_jax.runtime.files.storage import read_tensors, write_tensors
from od2n_jax.scenario.access import ways_of
from od2n_jax.scenario.named_planners import make_planner
from od2n_jax.scenario.settings import parse_settings
from od2n_jax.simulation.day import DayState, first_state

_KIND = "dispatcher snapshot"
_VERSION = 7
_PRIOR, _BOOKS = "prior.", "books."


class Snapshot(NamedTuple):
    """All that a dispatcher is."""

    setup: Setup
    state: DayState
    capacity: int
    books: Tables | None  # what its desk has stored, or None if it is new
    log: Log


def save_snapshot(path: Path, snapshot: Snapshot) -> None:
    """Write it whole, or leave the earlier file as it was."""
    setup, log = snapshot.setup, snapshot.log
    stops, service, fixed = setup.stops, setup.service, setup.fixed
    stored = service._replace(fleet=replace(service.fleet, ways=None))
    tensors = _by_name("service", stored) | _by_name("lines", fixed and fixed.lines)
    tensors |= _by_name("ours", setup.ways and setup.ways.ours)
    if (ways := setup.ways) and ways.walking and (footways := ways.walking.footways):
        places = np.column_stack([ways.lon, ways.lat])
        tensors |= _by_name("footways", footways.near(places, ways.walking.metres))
    tensors |= _by_name("daily_shift_s", setup.daily_shift_s)
    tensors |= _by_name("state", _lasting(snapshot.state))
    tensors |= {"stops.lat": stops.lat, "stops.lon": stops.lon}
    tensors |= {_BOOKS + name: table for name, table in (snapshot.books or {}).items()}
    tensors["cancelled"] = as_table(log.cancelled.items(), 2)
    prior: Any = getattr(setup.planner, "prior", None)
    if hasattr(prior, "layers"):  # a baseline has no weights
        from od2n_jax.inputs.prior_file import policy_tensors

        tensors |= {_PRIOR + name: array for name, array in policy_tensors(prior).items()}
    metadata = {
        "settings": setup.settings.stored(),
        "stop_ids": stops.ids,
        "stop_names": stops.names,
        "stop_aliases": stops.aliases,
        "stops_drawn": stops.drawn,
        "vehicle_ids": setup.vehicle_ids,
        "terms": asdict(service.terms),
        "fixed": fixed and fixed[1:-1],
        "capacity": snapshot.capacity,
        "log": log.stored(),
    }
    write_tensors(path, _KIND, _VERSION, tensors, metadata)


def load_snapshot(path: Path) -> Snapshot:
    """Read a file of `save_snapshot`, in today's format or an earlier one."""
    tensors, metadata, version = read_tensors(path, _KIND, _VERSION)
    try:
        setup = _setup(path, tensors, metadata, version)
        first = first_state(setup.service, setup.planner, 0)
        state = _filled("state", _lasting(first), tensors)
        if first.known_riders:
            state = state._replace(waiting=first.waiting, known_riders=first.known_riders)
        # Plans may have been kept at another length.
        plans = setup.planner.plans_in(state.memory)
        state = state._replace(memory=setup.planner.with_plans(state.memory, plans))
        books = _under(_BOOKS, tensors)
        if version < 3:
            books, log = replayed(setup.service, tensors, metadata, usual_keep_s(setup.service))
        else:
            log = Log.restored(metadata["log"], dict(tensors["cancelled"].tolist()))
        if version == 3:
            books = books_of_version_3(setup.service, books, tensors["rebooked"])
        if version < 5:
            books = books_before_version_5(setup.service, state.graph, books)
        return Snapshot(setup, state, metadata["capacity"], books, log)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} lacks part of a {_KIND}. Load an earlier one.") from error


def for_this_form(setup: Setup) -> Setup:
    """With its planner tuned again, since that depends on the form of the programs in force."""
    given = tuned_for(setup.service), setup.stops.ids, getattr(setup.planner, "prior", None)
    return setup._replace(planner=make_planner(setup.settings, *given))


def _setup(path: Path, tensors: dict[str, Any], metadata: dict[str, Any], version: int) -> Setup:
    settings = parse_settings(metadata["settings"])
    ids, names = (tuple(metadata[key]) for key in ("stop_ids", "stop_names"))
    aliases = tuple(map(Alias._make, metadata.get("stop_aliases", ())))
    degrees, drawn = (tensors["stops.lat"], tensors["stops.lon"]), metadata.get("stops_drawn")
    stops = Stops(ids, names, *degrees, aliases=aliases, drawn=bool(drawn))
    vehicle_ids = tuple(metadata.get("vehicle_ids") or ()) or None
    substrate = _substrate(tensors)
    rules = Rules(**{name: int(of) for name, of in _under("service.rules.", tensors).items()})
    if version < 4:
        fleet, terms = fleet_before_version_4(substrate, rules, tensors, metadata)
    else:
        lacking = {"range_m": np.full_like(tensors["service.fleet.depots"], UNLIMITED)}
        fleet = Fleet(**lacking | _under("service.fleet.", tensors), rostered=bool(vehicle_ids))
        terms = Terms(**metadata["terms"])
    if version < 5:
        terms = terms_before_version_5(terms, settings)
    fleet = in_traffic(fleet, substrate, rules)
    demand = jax.tree.map(_plain_whole_number, _filled("service.demand", blank_model(2), tensors))
    start_s, end_s = int(tensors["service.start_s"]), int(tensors["service.end_s"])
    service = Service(substrate, rules, demand, fleet, start_s, end_s, terms)
    planner = make_planner(settings, tuned_for(service), ids, _prior(path, tensors))
    ways = fixed = None
    if named := metadata.get("fixed"):
        stop_ids, stop_names, others, trip_ids, trip_routes = map(tuple, named)
        fields = _under("lines.", tensors)
        lines = lines_before_version_6(fields) if version < 6 else Lines(**fields)
        known_as = tuple(map(tuple, others))
        fixed = FixedLines(lines, stop_ids, stop_names, known_as, trip_ids, trip_routes)
    if settings.beyond_the_fleet:
        walking = settings.walking
        if walking and (foot_map := _under("footways.", tensors)):
            walking = walking._replace(footways=Footways(FootMap(**foot_map)))
        kmh = settings.straight_kmh if fixed else None
        ways = ways_of(stops, walking, service, fixed, tensors.get("ours"), kmh)
    daily_shift_s = tensors["daily_shift_s"].copy() if "daily_shift_s" in tensors else None
    return Setup(settings, stops, service, planner, vehicle_ids, daily_shift_s, ways, fixed)


def _substrate(tensors: dict[str, Any]) -> Substrate:
    own = jax.tree.map(_plain_whole_number, _under("service.substrate.", tensors))
    traffic, approaches = _under("traffic.", own), _under("approaches.", own)
    return Substrate(
        **{name: table for name, table in own.items() if "." not in name},
        traffic=Traffic(**traffic) if traffic else None,
        approaches=Approaches(**approaches) if approaches else None,
    )


def _lasting(state: DayState) -> DayState:
    """Without what a desk makes anew for each chunk."""
    nothing: Any = None
    return state._replace(waiting=nothing, known_riders=None) if state.known_riders else state


def _under(prefix: str, tensors: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)}


def _by_name(name: str, tree: Any) -> dict[str, Any]:
    return {name + jax.tree_util.keystr(at): leaf for at, leaf in jax.tree.leaves_with_path(tree)}


def _filled(name: str, form: Any, tensors: dict[str, Any]) -> Any:
    """The form's own account of seats stands in where an earlier release stored none."""
    tensors = _by_name(f"{name}.occupancy", getattr(form, "occupancy", None)) | tensors
    return jax.tree.map_with_path(lambda at, _: tensors[name + jax.tree_util.keystr(at)], form)


def _plain_whole_number(array: np.ndarray) -> Any:
    return int(array) if array.ndim == 0 and array.dtype.kind == "i" else array


def _prior(path: Path, tensors: dict[str, Any]) -> Any:
    own = _under(_PRIOR, tensors)
    if not own:
        return None
    from od2n_jax.inputs.prior_file import policy_from

    return policy_from(own, path)
