"""The streets and footways that the settings give, each made once for all dates that share them."""

import datetime
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from od2n_jax.inputs.formats.extras import from_extra
from od2n_jax.inputs.longitudes import unbroken
from od2n_jax.inputs.reading import Harm, Reading
from od2n_jax.inputs.roads.streets import findings, on_foot
from od2n_jax.inputs.roads.streets.conditions import HoursOfUse, can_read_hours, depends_on_time
from od2n_jax.inputs.roads.streets.extract import Extract, Wanted, read_extract
from od2n_jax.inputs.roads.streets.network import StreetNetwork
from od2n_jax.inputs.roads.streets.rulings import Rulings, rule_on
from od2n_jax.inputs.roads.streets.snapping import snap
from od2n_jax.inputs.roads.streets.tags import ROADS, VEHICLES
from od2n_jax.inputs.stops.lookup import Stops
from od2n_jax.network.walking import Walking
from od2n_jax.runtime.clock import DAY_S
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings


class StreetSource(NamedTuple):
    """What a city lends to read `--streets` with."""

    settings: Settings
    stops: Stops
    reading: Reading
    once: Callable[[Hashable, Callable[[], Any]], Any]
    # Asked only if some tag has a condition, since the requests may have to be read for it.
    date: Callable[[], datetime.date | None]
    endless: bool = False  # whether the service runs on, day and night

    def streets(self) -> StreetNetwork | None:
        path = self.settings.streets
        if path is None:
            return None
        extract, rulings = self._roads()
        lay = partial(lay_streets, extract, rulings, self.stops, self.reading)
        streets: StreetNetwork = self.once(("streets", path, rulings), lay)
        return streets

    def gaps_m(self) -> NDArray[np.float64]:
        """[V] from each stop to a street that leads to most others. 0 without streets."""
        if self.settings.streets is None:
            return np.zeros(len(self.stops))
        snapped = snap(*self._roads(), _places(self.stops))
        return np.where(snapped.part == snapped.main_part, snapped.gap_m, np.inf)

    def _roads(self) -> tuple[Extract, Rulings]:
        path, size = self.settings.streets, self.settings.vehicle_size
        extract, hours = self._read("roads", ROADS)

        def judge() -> Rulings:
            if depends_on_time(extract) and can_read_hours():
                self.reading.note(
                    f"A road of {path} is taken as closed if it is at any time {_in_words(hours)}."
                )
            return rule_on(extract, VEHICLES[size], hours)

        return extract, self.once(("rulings", path, size, hours), judge)

    def walking(self) -> Walking | None:
        """None if nobody walks."""
        settings, path = self.settings, self.settings.streets
        if not (settings.walking and path and settings.walk_along == "streets"):
            return settings.walking
        extract, hours = self._read("paths", on_foot.FOOTWAYS)
        closed = self.once(("closures", path, hours), partial(on_foot.closures, extract, hours))
        lay = partial(on_foot.footways_of, extract, closed, self.stops, self.reading)
        return settings.walking._replace(footways=self.once(("footways", path, closed), lay))

    def _read(self, name: str, wanted: Wanted) -> tuple[Extract, HoursOfUse]:
        settings, stops, path = self.settings, self.stops, self.settings.streets
        assert path
        if stops.drawn:
            raise InputError(
                f"The stops' coordinates are not degrees, so they cannot be found in {path}. Name "
                "their coordinate system, as in --stops-crs EPSG:2263."
            )

        def read() -> tuple[Extract, bool]:
            extract = read_extract(path, wanted)
            if (timed := depends_on_time(extract)) and not can_read_hours():
                self.reading.warn(
                    Harm.PARTIAL,
                    f"{path} has tags with conditions, and those that name hours or days are "
                    "passed over, since the package opening-hours-py is missing. Install the osm "
                    "extra again, from od2n's folder: `.venv/bin/pip install -e '.[osm]'`.",
                )
            return extract, timed

        extract, timed = self.once((name, path), read)
        place = float(stops.lat[0]), float(stops.lon[0])
        if self.endless or not timed:
            return extract, HoursOfUse(None, 0, 3 * DAY_S, place)
        end_s = settings.end_s + settings.rules.max_ride_s
        return extract, HoursOfUse(self.date(), settings.start_s, end_s, place)


def lay_streets(
    extract: Extract, rulings: Rulings, stops: Stops, reading: Reading
) -> StreetNetwork:
    """The streets with the stops on them, checked."""
    from_extra("shapely", extract.label, "osm")  # which draws them once the run is planned
    places = _places(stops)
    snapped = snap(extract, rulings, places)
    findings.check_cover(extract, snapped, stops, reading)
    findings.check_whole(extract, reading)
    bans = zip(extract.turns, rulings.turns, strict=True)
    streets = StreetNetwork(
        snapped, places, [(turn, ban) for turn, of in bans for ban in sorted(of)]
    )
    findings.check_drives(extract, rulings, streets, stops, reading)
    return streets


def _places(stops: Stops) -> NDArray[np.float64]:
    return np.column_stack([unbroken(stops.lon), stops.lat])


def _in_words(hours: HoursOfUse) -> str:
    if hours.date is None and hours.end_s - hours.start_s >= 3 * DAY_S:
        return "of the week"
    start, end = (f"{of // 3600:02}:{of // 60 % 60:02}" for of in (hours.start_s, hours.end_s))
    day = hours.date or "a day from Monday to Friday. For another day, give --date"
    return f"from {start} to {end} on {day}"
