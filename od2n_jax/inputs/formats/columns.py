"""The names under which each column is recognised."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import product

from od2n_jax.inputs.reading import listed

Names = Mapping[str, Sequence[str]]
"""For each role that a column can play, its usual names, best first."""


def _joined(*parts: str) -> tuple[str, ...]:
    """Every way of joining one word from each part; `-` is the empty word."""
    words = product(*(part.split() for part in parts))
    return tuple("".join(combination).replace("-", "") for combination in words)


_START = "origin from pickup pu start starting departure depart rent rental checkout boarding o"
_END = "destination to dropoff do end ending arrival dest return drop alighting d"
_PLACES = "stop station location zone node point kiosk"
_PLACE = f"- {_PLACES}"
_LAT = "lat latitude"
_LON = "lon lng long longitude"
_WHEN = "datetime timestamp time at on ts timems datetimelocal timelocal datetimeutc timeutc"
_EVENT = (
    "request requested requestcreation booking booked order created creation tpeppickup "
    "lpeppickup trippickup pickup tripstart start started localstart departure depart checkout"
)
_PICKUP = "pickup pu pickedup departure dep start boarding boarded board"
# A rider's wish says more about demand than what the operator made of it.
_KIND_OF_PICKUP = (
    "requested desired preferred wanted earliest actual - scheduled planned promised estimated"
)
_ASKED = "rq req submission submitted call called reservation reserved"
_OF_TRIP = "- trip ride request booking order"
_USUAL_TIMES = _joined(_EVENT, _WHEN) + _joined(
    "datetime timestamp time datetimelocal when departure pickup start"
)
LAST_RESORT_TIMES = tuple(
    name
    for name in (
        *_joined(_OF_TRIP, f"{_ASKED} request requested booking booked created creation", _WHEN),
        *_joined("timeof time", "request requested booking booked call"),
        *_joined(f"request requesttime {_ASKED} time departuretime", "s sec secs seconds"),
        *_joined(_KIND_OF_PICKUP, _PICKUP, _WHEN),
        *_joined(_PICKUP, "time datetime", "requested actual scheduled planned"),
        *_joined(_PICKUP, "requested actual scheduled planned", "time datetime"),
        *_joined("requested actual scheduled", "pickup departure"),
        *_joined("trip ride journey", _PICKUP, _WHEN),
        *_joined("timeofday clocktime secondssincemidnight secondsaftermidnight"),
    )
    if name not in _USUAL_TIMES
)
"""Names of times that yield to the usual ones, and to a column of dates with times of day."""


def _end_of_trip(role: str, words: str, of_points: str) -> Names:
    """`of_points` are more words for the end, which are clear only before a coordinate."""
    # Booking systems keep the place that was asked for beside the one that was called at.
    located = ("- requested actual scheduled", f"{words} {of_points}", _PLACE + " centroid")
    asked = ("requested scheduled", words, "stop station zone")
    return {
        # Alone, "pickup" or "end" is as often a time as a place, so those come last.
        role: _joined(role)
        + _joined(words, _PLACE, "id number code no")
        + _joined(words, f"{_PLACES} communityarea place")
        + _joined(*asked, "id -")
        + _joined(words),
        f"{role}_name": _joined(words, _PLACE, "name") + _joined(*asked, "name"),
        f"{role}_lat": _joined(*located, f"{_LAT} y")
        + _joined(_LAT, words)
        + _joined(*located, "northing coordinates1"),
        f"{role}_lon": _joined(*located, f"{_LON} x")
        + _joined(_LON, words)
        + _joined(*located, "easting coordinates0"),
    }


_WISHED = "requested req desired preferred wanted wished"
_LEAVING = "pickup pu departure depart dep boarding"
_ARRIVING = "dropoff drop do arrival arrive arr"
_AT = "- time datetime timestamp at ts timelocal timeutc s"
_PEOPLE = "passengers pax riders persons people travellers travelers"
WANTED = ("depart_after", "arrive_by")
"""The roles of the times that a rider may ask for."""
TRAVEL_DATES = (
    _joined(f"{_WISHED} -", f"{_LEAVING} travel trip ride journey", "date")
    + _joined("service operating operation", "date day")
    + _joined(f"{_ARRIVING} appointment appt", "date")
)
"""Names of the date on which a trip is made, whenever it was booked."""

TRIPS: Names = {
    "request_id": _joined("request booking ride trip rental order -", "id"),
    **_end_of_trip("origin", _START, "pick orig source src begin begintrip"),
    **_end_of_trip("destination", _END, "target dst endtrip"),
    # The time of a request wins over that of its pick-up. The last words are those left over when
    # the ends have been found.
    "time": _USUAL_TIMES + LAST_RESORT_TIMES,
    "date": _joined(_EVENT + " service trip -", "date")
    + _joined("day")
    + _joined(f"{_ASKED} ride travel journey operating operation", "date")
    + _joined("service operating", "day")
    + _joined(_KIND_OF_PICKUP, _PICKUP, "date"),
    # These are the rider's wishes. What the operator scheduled or did is used only if it is named.
    "depart_after": _joined("depart leave departure pickup", "after", _AT)
    + _joined(f"{_WISHED} earliest", _LEAVING, _AT)
    + _joined(_LEAVING, "time -", _WISHED)
    + _joined("desired preferred wanted requested ready", "time datetime")
    + _joined("readyat bookedfor requestedfor"),
    "arrive_by": _joined(_ARRIVING, "by", _AT)
    + _joined(f"{_WISHED} latest", _ARRIVING, _AT)
    + _joined(_ARRIVING, "time -", _WISHED)
    + _joined("appointment appt", "time datetime"),
    "travel_date": (),
    # Not passenger_count, which in taxis' records is what the driver typed, and often 0.
    "party": _joined("party partysize groupsize")
    + _joined("- number numberof num no noof nb n total", _PEOPLE)
    + _joined("seatsbooked seatsrequested bookedseats requestedseats paxcount ridercount"),
    "wheelchairs": _joined("- number numberof num no noof nb n total", "wheelchairs wheelchair")
    + _joined("wheelchair", f"count user users passenger rider {_PEOPLE} required needed flag yn")
    + _joined("needs uses is has requires", "wheelchair")
    + _joined("wheelchair", "space spaces", "- booked requested needed"),
}
INDEX_NAMES = _joined("stop station node -", "index idx")
"""Names of a stop's id that a mere numbering of rows has too."""
STOPS: Names = {
    "stop_id": _joined("stop station location node zone -", "id")
    + _joined("stopcode code number node stop station zone objectid fid")
    + INDEX_NAMES,
    "stop_name": (*_joined("stop station zone location -", "name"), "zone", "label"),
    "stop_lat": _joined(_PLACE, _LAT) + _joined("y northing"),
    "stop_lon": _joined(_PLACE, _LON) + _joined("x easting"),
}
_PAIR: Names = {
    "from_stop": _joined("from origin source start o", "stop - node station zone", "- id")
    + _joined("initnode u anode"),
    "to_stop": _joined("to destination target end dest d", "stop - node station zone", "- id")
    + _joined("termnode v bnode"),
}
DRIVING_TIMES: Names = {
    **_PAIR,
    "minutes": _joined("- traveltime travel time duration", "minutes min mins")
    + _joined("traveltime time duration freeflowtime"),
    "seconds": _joined("- traveltime travel time duration", "seconds sec secs")
    + _joined("traveltime time duration", "s"),
}
OD_MATRIX: Names = {
    **_PAIR,
    "trips_per_hour": _joined("trips demand requests riders passengers", "perhour -")
    + _joined("rate flow count volume"),
    "hour": _joined("- start from departure depart dep pickup", "hour hr", "- ofday")
    + _joined("start from begin departure depart dep pickup -", "time")
    + _joined("time", "ofday slice slot bin band window interval period")
    + _joined("period interval hour time", "start from begin")
    + _joined("start", "period interval")
    + _joined("period interval")
    + _joined("hours hod start datetime timestamp"),
    "end_hour": _joined("end to until", "hour hr time")
    + _joined("period interval hour time", "end to until")
    + _joined("end", "period interval -"),
}
RIDER_WEIGHTS: Names = {**_PAIR, "weight": _joined("- rider", "weight weights")}
DEPOTS: Names = {
    "depot": (*_joined("stop depot station startstop node location zone", "id -"), "id"),
    "vehicles": _joined("vehicles buses count fleet"),
}
_OF_SHIFT = "- planned scheduled requested", "- shift duty"
_OF_CLOCK = "- time at datetime timestamp ts local timelocal s sec seconds"
BREAKS = "break lunch meal rest pause lunchbreak mealbreak restbreak"
SHIFTS: Names = {
    "vehicle_id": _joined("vehicle bus van car veh", "id - number no name") + _joined("id"),
    "start": _joined(*_OF_SHIFT, "start starts begin from", _OF_CLOCK) + _joined("signon"),
    "end": _joined(*_OF_SHIFT, "end ends finish until to", _OF_CLOCK) + _joined("signoff"),
    "depot": _joined("stop depot station startstop garage base node location zone", "id - name"),
    "seats": _joined("- numberof num passenger vehicle", "seats capacity")
    + _joined("seat seating", "count capacity"),
    "wheelchair_spaces": _joined(
        "- numberof num", "wheelchair wc", "spaces space places positions capacity seats"
    )
    + _joined("wheelchairs wheelchair"),
    # Not a bare "range", which may be in miles.
    "range_km": _joined("- max vehicle battery", "range", "km kms inkm kilometres kilometers")
    + _joined("maxkm maxdistancekm"),
    "shift_date": _joined(
        "shift duty service operating operation work roster run block schedule -", "date"
    )
    + _joined("- shift duty", "start from first", "date")
    + _joined("validfrom datefrom"),
    "last_date": _joined("- shift duty", "end to last", "date")
    + _joined("validto validuntil dateto"),
    "weekdays": _joined("weekday weekdays dayofweek daysofweek dow")
    + _joined("- service operating shift", "day days"),
    "shift_status": _joined("shift duty run -", "status state"),
    "activity": _joined("activity") + _joined("activity shift duty event row -", "type"),
    "break_start": _joined(BREAKS, "- 1", "start starts begin from", _OF_CLOCK)
    + _joined("start", BREAKS),
    "break_end": _joined(BREAKS, "- 1", "end ends finish until to", _OF_CLOCK)
    + _joined("end", BREAKS),
    "break_minutes": _joined(BREAKS, "- 1", "- duration length", "minutes min mins")
    + _joined(BREAKS, "- 1", "duration length"),
}
EVENTS: Names = {
    "time": _joined("- event incident start", "time datetime timestamp", "- s local utc")
    + _joined("when at start timeofday"),
    "vehicle_id": _joined("vehicle bus van car veh", "id - number no name"),
    "event": _joined("event incident disruption", "type kind -") + _joined("type kind what"),
    "minutes": _joined("- delay duration late length", "minutes min mins")
    + _joined("delay duration"),
    "date": _joined("- event incident service operating", "date day"),
}
TRAFFIC: Names = {
    "time": _joined("time timeofday clocktime hour hourofday times seconds")
    + _joined("start from begin", "- time hour"),
    "factor": _joined("- traffic time traveltime congestion", "factor multiplier")
    + _joined("traveltimeindex"),
    "end": _joined("end to until", "- time hour"),
}
RIDES: Names = {
    "pickup_time": _joined("actual tpep lpep trip -", f"{_PICKUP} started checkout", _WHEN),
    "dropoff_time": _joined(
        "actual tpep lpep trip -", "dropoff droppedoff do end ended stop arrival alighting", _WHEN
    ),
}
"""When a trip was in fact driven. Only `od2n fit --traffic-out` looks for these."""
_CENSUS = "- 20 10 2020 2021 2022 2010 2011"  # the year that may end a name
_OF_CELL = "- cell zone centroid center centre point"
POPULATION: Names = {
    "cell_id": _joined("cellid")
    + _joined("geoid geocode", _CENSUS)
    + _joined("wgeocode hgeocode tabblk2020 fips oa21cd lsoa21cd msoa21cd grdid idhex")
    + _joined("- zone taz tract block blockgroup hex h3 grid area", "id code")
    + _joined("cell zone taz h3 hex"),
    "cell_lat": _joined(_OF_CELL, _LAT)
    + _joined("intptlat", _CENSUS)
    + _joined(_OF_CELL, "y northing"),
    "cell_lon": _joined(_OF_CELL, _LON)
    + _joined("intptlon intptlong", _CENSUS)
    + _joined(_OF_CELL, "x easting"),
    "cell_shape": _joined("wkt geometry geom thegeom geometrywkt wktgeom"),
    "population": _joined(
        "- total tot", "population pop residents inhabitants people persons", _CENSUS
    )
    + _joined("population pop", "total tot count")
    + _joined(
        "populacao popula\u00e7\u00e3o poblacion poblaci\u00f3n habitantes habitants einwohner"
    )
    + _joined("p0010001 p1001n b01003001e b01003e1 p001"),
    "jobs": _joined("- total tot", "jobs employment emp employees", _CENSUS)
    + _joined("jobs employment emp", "total tot count")
    + _joined("c000 empregos empleos emplois t001"),
    "households": _joined("- total tot", "households hh") + _joined("households hh", "total"),
    "neighbourhood": _joined(
        "neighbourhood neighborhood nbhd nta suburb quarter ward district community borough",
        "name -",
    )
    + _joined("bairro nmbairro barrio quartier stadtteil areaname zonename name"),
}
FLOWS: Names = {
    "home_cell": _joined("hgeocode")
    + _joined("home residence origin from o", "- cell zone tract block taz", "- id geoid code"),
    "work_cell": _joined("wgeocode")
    + _joined(
        "work workplace destination dest to d", "- cell zone tract block taz", "- id geoid code"
    ),
    "commuters": _joined("commuters s000 workers flow flows count trips jobs people persons total"),
}
GROUP = "group"
"""The role of any columns of a population file that count a group of its residents."""
UNUSED = "unused"
"""The role of any columns that the user knows not to matter."""
_ROLES = (
    *TRIPS,
    *RIDES,
    *STOPS,
    *{**DRIVING_TIMES, **OD_MATRIX},
    *{**DEPOTS, **SHIFTS},
    *POPULATION,
    GROUP,
    *FLOWS,
    UNUSED,
)
EQUIPMENT = ("seats", "wheelchair_spaces", "range_km")
"""The roles of a shift that a flag can stand in for."""
OF_PERIOD = ("hour", "end_hour")
"""The roles that say when the trips of an OD table's row are made."""
OF_DAYS = ("shift_date", "last_date", "weekdays")
"""The roles that say on which days a shift is worked."""
_OF_TIMING = (*OF_PERIOD, *OF_DAYS, "shift_status", "activity", "break_start", "break_minutes")
_OF_CELLS = ("cell_id", "cell_shape", "households", "neighbourhood", GROUP)
_MAY_BE_OFF = (*WANTED, "party", "wheelchairs", *EQUIPMENT, *_OF_TIMING, "break_end", *_OF_CELLS)
NO_WISHES = "depart_after=none,arrive_by=none,party=none"
"""The `--columns` under which every row is one rider who asks to leave at once."""
NO_WHEELCHAIRS = "wheelchairs=none,wheelchair_spaces=none,range_km=none"
"""The `--columns` under which no file says anything of wheelchairs or range."""
NO_TIMING = ",".join(f"{role}=none" for role in _OF_TIMING)
"""The `--columns` under which an OD table holds all day, and every shift is worked whole."""
_ALIASES = {"request_time": "time"}


def plain(name: str) -> str:
    """A name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


def parse_overrides(values: Iterable[str]) -> dict[str, list[str]]:
    """The columns that `--columns` names for each role: several, where files differ.

    A role that is switched off has none.
    """
    overrides: dict[str, list[str]] = {}
    for value in values:
        for item in re.split(r",(?=\s*[\w-]+\s*=)", value):
            role, _, name = (part.strip() for part in item.partition("="))
            role = role.lower().replace("-", "_")
            role = _ALIASES.get(role, role)
            if not name:
                raise ValueError("write ROLE=COLUMN, as in time=Booked,origin=From")
            if role not in _ROLES:
                close = difflib.get_close_matches(role, _ROLES, n=1)
                hint = f"did you mean {close[0]}? " if close else ""
                raise ValueError(f"{role} is no role; {hint}the roles are {', '.join(_ROLES)}")
            off = role in _MAY_BE_OFF and name.lower() == "none"
            overrides.setdefault(role, []).extend([] if off else [name])
    return overrides


def is_off(role: str, overrides: Mapping[str, Sequence[str]]) -> bool:
    return role in overrides and not overrides[role]


def recognise(
    header: Sequence[str], names: Names, overrides: Mapping[str, Sequence[str]]
) -> dict[str, int]:
    """The position of the column that plays each role found. No column plays two."""
    positions: dict[str, int] = {}
    for position, name in enumerate(header):
        positions.setdefault(plain(name), position)
    positions.pop("", None)
    found: dict[str, int] = {}
    asked = {role: [plain(name) for name in overrides.get(role, ())] for role in names}
    for candidates in (asked, names):
        for role, spellings in candidates.items():
            match = next((name for name in spellings if name in positions), None)
            if role not in found and match is not None and not is_off(role, overrides):
                found[role] = positions.pop(match)
    return found


def describe_columns(chosen: Mapping[str, str]) -> str:
    """The column of each role, as `--columns` takes it."""
    pairs = (name if name == role else f"{role}={name}" for role, name in chosen.items())
    return listed(list(pairs), len(chosen), width=None)
