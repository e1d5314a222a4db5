"""A tiny feed, whose calls a reader can work out, and a writer of others like it."""

import datetime
import zipfile

from od2n_jax.inputs.feeds.feed import read_feed
from od2n_jax.inputs.feeds.fixed_lines import lines_on
from od2n_jax.inputs.feeds.runs import FeedHours
from od2n_jax.inputs.reading import Reading
from od2n_jax.network.rules import Rules

FRIDAY = datetime.date(2024, 3, 1)
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date\n"
CALLS = "trip_id,arrival_time,departure_time,stop_id,stop_sequence"
TRIPS = "route_id,service_id,trip_id\n"
ONE_TRIP = "\nt,09:00:00,09:00:00,007,1\nt,09:10:00,09:11:00,NA,2\nt,09:40:00,09:40:00,C,3"
FEED = {
    "agency": "agency_name,agency_timezone\nBuses,America/New_York",
    "stops": "stop_id,stop_name,stop_lat,stop_lon\n007,Bond,40.00,-74\nNA,Nass,40.01,-74\n"
    "C,Cross,40.04,-74\nunused,,41,-74",
    "routes": 'route_id,route_short_name,route_long_name\nr,1,Main\n1,,"Hill, Dale"\nbare,,',
    "trips": TRIPS + "r,all,t",
    "calendar": WEEK + "all,1,1,1,1,1,1,1,20240101,20241231",
    "stop_times": CALLS + ONE_TRIP,
}
AS_WRITTEN = ["t 007 09:00", "t NA 09:10-09:11", "t C 09:40"]


def clock(at_s):
    return f"{at_s // 3600:02}:{at_s // 60 % 60:02}" + f":{at_s % 60:02}" * bool(at_s % 60)


def calls(found):
    lines = found.lines
    return [
        f"{found.trip_ids[trip]} {found.stop_ids[stop]} {'-'.join(dict.fromkeys(map(clock, at)))}"
        for trip, stop, *at in zip(*lines[2:6], strict=True)
    ]


class Agency:
    """Writes feeds that differ from FEED in some tables, and reads them."""

    def __init__(self, folder):
        self.folder, self.notes, self.rules = folder, [], Rules()
        self.reading = Reading(self.notes.append)

    def write(self, within=("",), **tables):
        path = self.folder / f"feed{len(list(self.folder.iterdir()))}.zip"
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in (FEED | tables).items():
                for home in within if text is not None else ():
                    archive.writestr(f"{home}{name}.txt", text)
        return path

    def lines(self, *paths, date=FRIDAY, hours=(0, 24), dropped=(), zone=None, **tables):
        feeds = [read_feed(path, self.reading) for path in paths or [self.write(**tables)]]
        from_s, until_s = (round(3600 * hour) for hour in hours)
        hours = FeedHours(date, date, zone or feeds[0].zone, from_s, until_s)
        return lines_on(feeds, hours, dropped, self.rules, self.reading)

    @property
    def warnings(self):
        return " ".join(text for _, text in self.reading.cautions)
