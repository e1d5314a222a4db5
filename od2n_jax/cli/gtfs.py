import datetime
import re
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

from od2n_jax.cli.flags import RunFolder, option, with_settings
from od2n_jax.outputs import names
from od2n_jax.outputs.single_file import export_file
from od2n_jax.outputs.store.kinds import FEED
from od2n_jax.runtime.console.terminal import note
from od2n_jax.runtime.errors import InputError
from od2n_jax.scenario.settings import Settings, parse_settings


@with_settings(
    ["timezone", "date"],
    timezone="The city's time zone, as in Europe/Paris. Default: the run's.",
    date="The day of service. Default: the run's, or else today.",
)
def gtfs(
    given: Settings,
    folder: RunFolder,
    out: Annotated[Path | None, option("FILE.zip", "Default: DIR/feed.zip.")] = None,
    agency: Annotated[str, option("NAME", "Who runs the buses.")] = "OD2N",
    agency_url: Annotated[
        str, option("URL", "Their website, which GTFS requires.")
    ] = "https://example.org",
    language: Annotated[str, option("TAG", "Of the stops' names, as in fr or pt-BR.")] = "en",
) -> None:
    """Write a run's timetable as a GTFS feed."""
    checked_publisher(agency, agency_url, language)

    from od2n_jax.outputs.exports.gtfs import Agency, gtfs_bytes
    from od2n_jax.outputs.store.record import read_record

    folder = folder.expanduser()
    record = read_record(folder)
    settings = parse_settings(record.summary["settings"])
    feed = export_file(FEED, "--out", out or folder / names.FEED, folder, record.summary)
    name = given.timezone or settings.zone_name
    if name is None:
        raise InputError("GTFS needs a time zone. Give one, as in --timezone Europe/Paris.")
    zone, date = ZoneInfo(name), given.date or settings.date
    if date is None:
        date = datetime.datetime.now(zone).date()
        note(f"The run has no date, so the feed is for today, {date}. --date chooses another.")
    feed.write(gtfs_bytes(record, Agency(agency, agency_url, zone, language), date, note))
    print(f"The feed for {date} in {name} is {feed.path}")


def checked_publisher(name: str | None, url: str | None, language: str | None) -> dict[str, str]:
    """Those of an `Agency`'s fields that are given."""
    if name is not None and not name.strip():
        raise InputError("--agency is empty. Give a name.")
    if url is not None and not re.fullmatch(r"https?://[^\s/]+\.[^\s/]+\S*", url):
        raise InputError(f"--agency-url {url}: give an address that starts with https://.")
    if language is not None and not re.fullmatch(r"[A-Za-z]{2,3}(-[A-Za-z0-9]{2,8})*", language):
        raise InputError(f"--language {language}: give a language tag, such as fr or pt-BR.")
    given = {"name": name, "url": url, "language": language}
    return {field: text for field, text in given.items() if text is not None}
