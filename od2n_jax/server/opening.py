"""Opening the folder of `--state`, for the first time or again."""

import datetime as dt
import logging
import math
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from od2n_jax.inputs.reading import say_nothing
from od2n_jax.inputs.trips.selection import only_date
from od2n_jax.runtime.clock import DAY_S, clock_text
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.city import City
from od2n_jax.scenario.clock import is_foreign, zone_of_feeds
from od2n_jax.scenario.provenance import input_digests
from od2n_jax.scenario.settings import Settings, flag, parse_settings
from od2n_jax.server.folder import StateFolder
from od2n_jax.server.operation import Operation
from od2n_jax.server.recovery import Recovered, recover
from od2n_jax.server.times import Clock, fast_clock
from od2n_jax.server.wall import WallDispatcher

_log = logging.getLogger("od2n")
USUAL_KEEP_DAYS = 30
DEMO_SPEED = 20
_LOOKUP_HOURS = 48
_HOURS = "start", "end"


def open_operation(
    folder: StateFolder,
    flags: dict[str, Any],
    clock: str | None = None,
    keep_days: int | None = None,
    wall: Clock = time.time,
) -> Operation:
    """`clock` is wall, manual or demo. It and the `flags` are settled by the first start."""
    flags = {name: _absolute(value) for name, value in flags.items()}
    with ExitStack() as undo, folder.database.explained():
        undo.callback(folder.close)
        if facts := folder.facts():
            _check_alike(folder, facts, flags, clock)
            found = recover(folder, flags.get("device", "auto"))
        else:
            facts = {"clock": clock or "wall", "keep_days": USUAL_KEEP_DAYS}
            found = Recovered(_first(flags, wall if facts["clock"] == "wall" else None), 0, 0)
            found.dispatcher.save(folder.snapshot_path(0))
            settings = found.dispatcher._setup.settings
            facts |= {"flags": _stored(flags), "input_sha256": input_digests(settings)}
            facts["vehicles"] = [*dict.fromkeys(map(str, found.dispatcher._setup.vehicles))]
        facts |= {} if keep_days is None else {"keep_days": keep_days}
        if facts != folder.facts():
            folder.settle(facts)
        undo.pop_all()
    dispatcher = found.dispatcher
    from_s = dispatcher.calendar.zero_s + max(
        dispatcher.time or 0, dispatcher._setup.service.start_s
    )
    clocks = {"wall": wall, "manual": None, "demo": fast_clock(from_s, DEMO_SPEED)}
    return Operation(folder, found, clocks[facts["clock"]], facts["keep_days"])


def _first(flags: dict[str, Any], wall: Clock | None) -> WallDispatcher:
    settings = _parsed(flags)
    if settings.disrupted or settings.react == "off":
        raise InputError(
            "od2n serve takes no --delays, --events, --no-shows or --react, which are for "
            "simulated days. Send what happens to /v1/events, or try --demo."
        )
    city = City(settings, say_nothing)
    zone = ZoneInfo(settings.zone_name) if settings.zone_name else _implied_zone(city)
    now = dt.datetime.fromtimestamp((wall or time.time)(), zone)
    date = settings.date or now.date()
    if not (wall or settings.date) and (records := city.requests):
        date = only_date(records.label, records.rows, settings.start_s, settings.end_s)
    when: dict[str, Any] = {"date": date, "timezone": zone.key, "end": flags.get("end")}
    if wall:
        when |= _from_now(settings, flags, date, now)
    opened = {"advance_bookings": True, "parties": True, "disruptions": True}
    # A service with an end is one day, of which nothing is dropped until it has been put away.
    hours = _LOOKUP_HOURS + ("end" in flags) * math.ceil((settings.end_s - settings.start_s) / 3600)
    dispatcher = WallDispatcher(**flags | when | opened, keep_hours=hours)
    dispatcher.set_first_turns()
    if settings.traffic and "end" not in flags:
        _log.info("The hours of --traffic stay on today's clock when the clocks change.")
    return dispatcher


def _from_now(
    settings: Settings, flags: dict[str, Any], date: dt.date, now: dt.datetime
) -> dict[str, Any]:
    """Nothing is planned for the past. Without a start or an end, today's service opens now."""
    days_s, now_s = (now.date() - date).days * DAY_S, 3600 * now.hour + 60 * now.minute
    if days_s < 0 or (flags.keys() & {*_HOURS} and settings.start_s >= days_s + now_s):
        return {}
    if settings.end_s <= days_s + now_s if "end" in flags else days_s:
        over = f"--end {settings.end} on {date}" if "end" in flags else f"--date {date}"
        raise InputError(
            f"{over} is past, since it is {now:%Y-%m-%d %H:%M} in {now.tzinfo}. Leave it out, or "
            "give --clock manual to play that day."
        )
    end = {"end": clock_text(settings.end_s - days_s)} if "end" in flags else {}
    return {"date": now.date(), "start": clock_text(now_s)} | end


def _implied_zone(city: City) -> ZoneInfo:
    """That of the trips, the fixed lines or this machine."""
    records = city.requests or city.history
    if zone := (records and records.zone) or zone_of_feeds(city.feeds, city.stops):
        return zone
    zone, linked = ZoneInfo("UTC"), os.path.realpath("/etc/localtime").partition("zoneinfo/")[2]
    with suppress(ZoneInfoNotFoundError, ValueError, OSError):
        zone = ZoneInfo(os.environ.get("TZ", linked).lstrip(":"))
    if not city.stops.drawn and is_foreign(zone, city.stops):
        _log.warning(
            "Warning: hours, shifts and demand go by this machine's time zone, %s, which cannot "
            "be that of the stops. Start a new --state with --timezone, as in Europe/Paris.",
            zone.key,
        )
    return zone


def _check_alike(
    folder: StateFolder, facts: dict[str, Any], flags: dict[str, Any], clock: str | None
) -> None:
    then, now = facts["flags"] | {"clock": facts["clock"]}, _stored(flags) | {"clock": clock}
    for name in [*flags, *["clock"] * bool(clock)]:
        if name != "device" and now.get(name) != then.get(name, now.get(name)):
            was = "without it" if then[name] in (None, []) else f"with {then[name]}"
            raise InputError(
                f"{flag(name)}: the service in {folder.path} was opened {was}, and its promises "
                "rest on that. Leave the flag out to go on, or give a new --state."
            )
    with suppress(InputError):
        for name, digest in input_digests(_parsed(flags)).items():
            if digest and digest != facts["input_sha256"].get(name, digest):
                _log.warning(
                    "Warning: %s has changed since the first start, and is not read again. To use "
                    "it, give a new --state.",
                    name,
                )


def _parsed(flags: dict[str, Any]) -> Settings:
    """A service without an end has one here that suits any start."""
    return parse_settings({"end": "48:00"} | flags)


def _stored(flags: dict[str, Any]) -> dict[str, Any]:
    return _parsed(flags).stored() | ({} if "end" in flags else {"end": None})


def _absolute(value: Any) -> Any:
    """An export finds the inputs from any folder."""
    if isinstance(value, tuple):
        return tuple(map(_absolute, value))
    return value.expanduser().absolute() if isinstance(value, Path) else value
