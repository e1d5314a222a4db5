"""Tiny feeds, whose calls a reader can work out, and the public ones."""

import csv
import datetime
import io
import re
import zipfile
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from od2n_jax.inputs import limits
from od2n_jax.inputs.feeds.feed import read_feed
from od2n_jax.inputs.feeds.fixed_lines import lines_on
from od2n_jax.inputs.feeds.runs import FeedHours
from od2n_jax.runtime.errors import InputError
from tests.inputs.feeds.agency import (
    AS_WRITTEN,
    CALLS,
    FEED,
    FRIDAY,
    ONE_TRIP,
    TRIPS,
    WEEK,
    Agency,
    calls,
    clock,
)


@pytest.fixture
def agency(tmp_path):
    return Agency(tmp_path)


def test_ids_stay_text_and_only_stops_with_a_call_are_kept(agency):
    found = agency.lines()
    assert calls(found) == AS_WRITTEN
    assert found.stop_names == ("Bond", "Nass", "Cross")
    assert found.lines.lat.tolist() == [40.0, 40.01, 40.04]
    assert not agency.warnings


def test_a_feed_may_be_a_folder_or_lie_one_folder_down(agency, tmp_path):
    nested = agency.write(within=["gtfs/", "__MACOSX/gtfs/"])
    zipfile.ZipFile(agency.write(within=["gtfs/"])).extractall(tmp_path / "out")
    for path in (nested, tmp_path / "out", tmp_path / "out" / "gtfs"):
        assert calls(agency.lines(path)) == AS_WRITTEN


def test_marks_spaces_quotes_order_and_empty_files_change_nothing(agency):
    text = (
        "\ufeffstop_sequence, trip_id ,stop_id,departure_time,arrival_time\r\n"
        '100,t,C,,9:40:00\r\n0,"t", "007" , 9:00:00,\r\n\r\n20,t,NA,9:11:00,9:10:00\r\n'
        "20,t,NA,9:11:00,9:10:00"
    )
    found = agency.lines(stop_times=text, frequencies="", calendar_dates="\ufeff\r\n")
    assert calls(found) == AS_WRITTEN


@pytest.mark.parametrize(
    ("along", "due"),
    [
        (("", "", ""), "09:10"),
        ((0, 3, 4), "09:30"),
        ((0, '"1,500.0"', 2000), "09:30"),
        ((0, 5, 4), "09:10"),
        ((0, "", 4), "09:10"),
        ((0, 0, 0), "09:10"),
    ],
)
def test_blank_times_follow_stated_distances_if_sound_and_else_the_stops(agency, along, due):
    rows = ",shape_dist_traveled\nt,8:55:00,9:00:00,007,1,{}\nt,,,NA,2,{}\nt,9:40:00,9:45:00,C,3,{}"
    assert calls(agency.lines(stop_times=CALLS + rows.format(*along)))[1] == f"t NA {due}"


def test_blank_times_on_one_spot_are_evenly_spaced(agency):
    rows = "\nt,9:00:00,,C,1\nt,,,C,2\nt,9:40:00,,C,3"
    assert calls(agency.lines(stop_times=CALLS + rows))[1] == "t C 09:20"


@pytest.mark.parametrize("hour", ["24", "00"])
def test_a_trip_over_midnight_runs_on_into_the_next_date(agency, hour):
    rows = f"\nt,23:50:00,,007,1\nt,23:59:00,{hour}:01:00,NA,2\nt,{hour}:10:00,,C,3"
    feed = agency.write(stop_times=CALLS + rows)
    night = ["t 007 23:50", "t NA 23:59-24:01", "t C 24:10"]
    assert calls(agency.lines(feed, hours=(23, 25))) == night
    assert agency.lines(feed, hours=(0, 1)).lines.depart_s.tolist() == [60, 600]
    assert not calls(agency.lines(feed, hours=(0, 1), date=datetime.date(2024, 1, 1)))


def test_a_date_without_service_has_the_night_trips_of_the_day_before(agency):
    fridays = WEEK + "all,0,0,0,0,1,0,0,20240101,20241231"
    feed = agency.write(calendar=fridays, stop_times=CALLS + "\nt,24:30,,007,1\nt,24:45,,C,2")
    saturday = datetime.date(2024, 3, 2)
    assert calls(agency.lines(feed, date=saturday, hours=(0, 2))) == ["t 007 00:30", "t C 00:45"]
    assert "no service on 2024-03-02, so the run has only trips of the days" in agency.warnings
    with pytest.raises(InputError, match="no service on 2024-03-02"):
        agency.lines(feed, date=saturday, hours=(1, 2))
    feeds = [read_feed(feed, agency.reading)]
    ends_early = FeedHours(saturday, saturday, feeds[0].zone, 0, 900, after_s=3600)
    assert lines_on(feeds, ends_early, (), agency.rules, agency.reading).trip_ids == ("t",)


@pytest.mark.parametrize("headway", ['"1,200"', "1.200", "1 200", "1200.0"])
def test_a_headway_may_have_a_mark_between_thousands(agency, headway):
    assert agency.lines(frequencies=f"{HEADWAYS}t,6:00,7:00,{headway}").trip_ids == ("t",) * 3


def test_an_idle_feed_among_several_is_a_warning(agency):
    idle = agency.write(calendar=WEEK + "all,0,0,0,0,0,1,1,20240101,20241231")
    assert agency.lines(idle, agency.write()).trip_ids == ("2:t",)
    assert f"{idle} has no service on 2024-03-01, so the run has none" in agency.warnings


def test_calls_before_the_first_time_and_after_the_last_are_cut_off(agency):
    rows = "\nt,,,C,1\nt,9:00,,007,2\nt,,,NA,3\nt,9:40,,C,4\nt,,,NA,5\nt,,,007,6"
    assert calls(agency.lines(stop_times=CALLS + rows)) == [
        "t 007 09:00",
        "t NA 09:10",
        "t C 09:40",
    ]
    assert "first or last stop of 1 trip: t (first in stop_times.txt, row 2)" in agency.warnings
    with pytest.raises(InputError, match="first or last stop"):
        agency.lines(stop_times=CALLS + rows, frequencies=HEADWAYS + "t,6:00,7:00,600")


def test_full_width_digits_are_digits_and_those_of_other_scripts_are_named(agency):
    wide = {code: code + 0xFEE0 for code in map(ord, "0123456789:")}
    tables = {name: FEED[name].translate(wide) for name in ("stops", "stop_times", "calendar")}
    assert agency.lines(**tables).lines.depart_s.tolist() == [32_400, 33_060, 34_800]
    for name, words in (("stop_times", "not HH:MM:SS"), ("calendar", "which is no date")):
        with pytest.raises(InputError, match=words):
            agency.lines(**{name: FEED[name].replace("4", "\u0664")})


def test_a_window_keeps_the_calls_between_which_one_can_ride(agency):
    assert calls(agency.lines(hours=(9.1, 10))) == AS_WRITTEN[1:]
    assert calls(agency.lines(hours=(9, 9 + 1 / 6))) == AS_WRITTEN[:2]
    found = agency.lines(hours=(9, 34))
    assert found.lines.trip.tolist() == [0, 0, 0, 1, 1, 1]
    assert calls(found)[3] == "t 007 33:00"


def test_a_window_without_trips_is_a_warning_that_gives_the_feeds_hours(agency):
    found = agency.lines(hours=(9.5, 12))
    assert found.stop_ids == found.trip_ids == ()
    assert "run from 09:00 to 09:40" in agency.warnings


@pytest.mark.parametrize("exact", ["0", "1"])
def test_each_run_of_a_frequency_is_a_trip(agency, exact):
    periods = f"t,6:00:00,7:00:00,1800,{exact}\nt,7:00:00,7:25:00,600,{exact}"
    feed = agency.write(
        frequencies="trip_id,start_time,end_time,headway_secs,exact_times\n" + periods
    )
    found = agency.lines(feed)
    starts = [call[6:] for call in calls(found) if "007" in call]
    assert starts == ["06:00", "06:30", "07:00", "07:10", "07:20"]
    assert found.trip_ids == ("t",) * 5
    assert ("only a headway" in agency.warnings) == (exact == "0")
    assert calls(agency.lines(feed, hours=(6.6, 7.17))) == [
        *("t NA 06:40-06:41", "t C 07:10", "t 007 07:00", "t NA 07:10-07:11")
    ]


def test_exceptions_add_and_remove_dates_and_the_error_lists_the_rest(agency):
    feed = agency.write(
        calendar=WEEK + "all,0,0,0,0,1,0,0,20240223,20240308\nidle,1,1,1,1,1,1,1,00010101,99991231",
        calendar_dates="service_id,date,exception_type\nall,20240301,2\nall,20240302,1",
    )
    assert calls(agency.lines(feed, date=datetime.date(2024, 3, 2))) == AS_WRITTEN
    for date in (FRIDAY, None):
        with pytest.raises(InputError, match=r"2024-02-23, 2024-03-02, 2024-03-08\..*lines-date"):
            agency.lines(feed, date=date)


def test_exceptions_alone_make_a_calendar(agency):
    dates = "service_id,date,exception_type\nall,20240301,1"
    assert calls(agency.lines(calendar=None, calendar_dates=dates, hours=(0, 48))) == AS_WRITTEN


def test_feeds_with_no_date_in_common_say_so(agency):
    old = agency.write(calendar=WEEK + "all,1,1,1,1,1,1,1,20190101,20191231")
    with pytest.raises(InputError, match=r"2019-01-01 to 2019-12-31.*the same period"):
        agency.lines(agency.write(), old, date=datetime.date(2022, 1, 1))


@pytest.mark.parametrize(("date", "leaves"), [((3, 10), "00:30"), ((11, 3), "02:30")])
def test_times_count_from_noon_less_twelve_hours_when_clocks_change(agency, date, leaves):
    feed = agency.write(stop_times=CALLS + "\nt,01:30:00,,007,1\nt,09:00:00,,NA,2\nt,9:30:00,,C,3")
    date = datetime.date(2024, *date)
    assert calls(agency.lines(feed, date=date, hours=(0, 12)))[0] == f"t 007 {leaves}"
    assert calls(agency.lines(feed, date=date, hours=(8, 12)))[0] == "t NA 09:00"


def test_a_feed_in_another_zone_is_moved_to_the_runs_clock(agency):
    assert calls(agency.lines(zone=ZoneInfo("America/Toronto"))) == AS_WRITTEN
    assert not agency.warnings
    assert calls(agency.lines(zone=ZoneInfo("America/Chicago")))[0] == "t 007 08:00"
    assert "moved by -1 h" in agency.warnings


def test_a_feed_whose_stops_say_that_they_keep_the_runs_time_is_moved_without_a_warning(agency):
    stops = "stop_id,stop_lat,stop_lon,parent_station,stop_timezone\nS,40,-74,,America/Chicago\n"
    stops += "007,,,S,Asia/Tokyo\nNA,,,S,\nC,,,S,"
    feed = agency.write(stops=stops)
    assert set(read_feed(feed, agency.reading).stops["zone"]) == {"America/Chicago"}
    assert calls(agency.lines(feed, zone=ZoneInfo("America/Chicago")))[0] == "t 007 08:00"
    assert not agency.warnings


def with_column(table, name, value):
    header, *rows = FEED[table].split("\n")
    return {table: "\n".join([f"{header},{name}", *(f"{row},{value}" for row in rows)])}


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        (with_column("stop_times", "pickup_type", 2), "1 trip must be booked.*routes: 1\\."),
        (with_column("stop_times", "drop_off_booking_rule_id", "b"), "must be booked"),
        (with_column("routes", "route_type", 715), "must be booked"),
        (with_column("routes", "continuous_pickup", 0), "between the stops"),
        (with_column("stop_times", "continuous_drop_off", 3), "between the stops"),
        (with_column("stops", "stop_timezone", "Mars"), "row 2: stop_timezone is 'Mars'"),
        ({"agency": FEED["agency"] + "\nTrains,Europe/Rome"}, "several time zones"),
        ({"pathways": "from_stop_id,to_stop_id\ndoor,C"}, "no time at 1 platform"),
    ],
)
def test_what_bears_on_the_trips_of_a_run_and_is_not_followed_is_warned_of(agency, tables, words):
    feed = agency.write(**tables)
    assert calls(agency.lines(feed)) == AS_WRITTEN
    assert re.search(words, agency.warnings)


def test_tables_and_filled_columns_that_are_passed_over_are_named(agency):
    tables = with_column("trips", "wheelchair_accessible,trip_headsign,empty", "1,Town,")
    tables |= with_column("stop_times", "pickup_type,continuous_pickup,school_only", "3,1,yes")
    packed = agency.write(fare_rules="fare_id\nf", shapes="shape_id\ns", **tables)
    zipfile.ZipFile(packed).extractall(agency.folder / "unpacked")
    for feed in (packed, agency.folder / "unpacked"):
        agency.lines(feed)
        named = "fare_rules.txt, wheelchair_accessible in trips.txt, school_only in stop_times.txt"
        assert f"Passed over in {feed}: {named}." in agency.notes
    assert not agency.warnings


def test_a_platform_takes_what_it_lacks_from_its_station(agency):
    stops = "stop_id,stop_name,stop_lat,stop_lon,parent_station\n007,,,,S\nNA,,40.5,-74,S\n"
    found = agency.lines(stops=stops + "C,,41,-74,\nS,Central,40,-74,")
    assert found.lines.lat.tolist() == [40, 40.5, 41]
    assert found.stop_names == ("Central", "Central", "C")
    assert found.stop_aliases == (("007", "S"), ("NA", "S"), ("C",))


def test_only_type_one_forbids_getting_on_or_off(agency):
    rows = (
        ",pickup_type,drop_off_type\nt,9:00:00,,007,1,,1\nt,9:10:00,,NA,2,2,3\nt,9:20:00,,C,3,1,0"
    )
    lines = agency.lines(stop_times=CALLS + rows).lines
    assert (lines.boards.tolist(), lines.alights.tolist()) == ([1, 1, 0], [0, 1, 1])


def test_flexible_rows_are_left_out_and_are_no_fault(agency):
    text = f"{CALLS},location_id{ONE_TRIP}\nu,,,,1,zone\nu,,,,2,zone\nv,,,,1,zone"
    assert (
        calls(agency.lines(stop_times=text, trips=FEED["trips"] + "\nr,all,u\nr,all,v"))
        == AS_WRITTEN
    )
    assert "GTFS-Flex) rows of 2 trips: u, v" in agency.warnings


@pytest.mark.parametrize(
    ("last_row", "cause"),
    [
        ("u,10:10:00,,7,2", "not in stops.txt"),
        ("u,10:10:00,,nowhere,2", "no valid coordinates"),
        ("u,10:10:00,,C,", "no number"),
        ("u,10:10:00,,C,1", "twice"),
        ("u,10:70:00,,C,2", "not HH:MM:SS"),
        ("u,,,C,2", "first or last stop"),
        ("u,09:59:00,,C,2", "earlier than"),
        ("u,10:10:00,10:09:00,C,2", "earlier than"),
        ("", "fewer than two"),
    ],
)
def test_a_faulty_trip_is_named_and_left_out_unless_most_are(agency, last_row, cause):
    stops, faulty = FEED["stops"] + "\nnowhere,,0,0", f"\nu,10:00:00,,007,1\n{last_row}"
    both = {"trips": TRIPS + "r,all,u\nr,all,t", "stop_times": CALLS + faulty + ONE_TRIP}
    assert calls(agency.lines(stops=stops, **both)) == AS_WRITTEN
    assert cause in agency.warnings
    assert "1 faulty trip" in agency.warnings
    assert ": u." in agency.warnings
    with pytest.raises(InputError, match=f"most trips are faulty.*{cause}"):
        agency.lines(stops=stops, trips=TRIPS + "r,all,u", stop_times=CALLS + faulty)


def test_ids_that_an_earlier_feed_has_get_their_feeds_place(agency):
    other = {name: FEED[name].replace("NA,", "2:C,") for name in ("stops", "stop_times")}
    found = agency.lines(agency.write(), agency.write(), agency.write(**other))
    assert found.stop_ids == ("007", "NA", "C", "2:007", "2:NA", "2:C", "3:007", "3:2:C", "3:C")
    assert found.stop_aliases[3] == ("007",)
    assert found.trip_ids == ("t", "2:t", "3:t")
    assert found.lines.trip.tolist() == [0, 0, 0, 1, 1, 1, 2, 2, 2]


@pytest.mark.parametrize(
    ("dropped", "left"),
    [
        ([], ("1", "Hill, Dale", "bare")),
        (["1"], ("Hill, Dale", "bare")),
        (["Hill, Dale"], ("1", "bare")),
        (["main, bare"], ("Hill, Dale",)),
        (["r", "bare", "hill, dale"], ()),
    ],
)
def test_routes_are_dropped_by_any_of_their_names(agency, dropped, left):
    rows = "".join(ONE_TRIP.replace("\nt,", f"\n{trip},") for trip in "tuv")
    trips = TRIPS + "r,all,t\n1,all,u\nbare,all,v"
    assert agency.lines(trips=trips, stop_times=CALLS + rows, dropped=dropped).trip_routes == left
    assert "no trip" not in agency.warnings


def test_hours_without_a_trip_are_warned_of_whatever_is_dropped(agency):
    agency.lines(hours=(1, 2), dropped=["r"])
    assert "no trip in the hours of this run" in agency.warnings


HEADWAYS = "trip_id,start_time,end_time,headway_secs\n"


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"dropped": ["1,Mian"]}, "'Mian'. Did you mean 'Main'"),
        ({"stops": None}, "it has no stops.txt"),
        ({"calendar": None}, "no calendar.txt or calendar_dates.txt"),
        ({"calendar": WEEK}, "no service on any date"),
        ({"within": ["bus/", "rail/"]}, "holds 2 feeds"),
        ({"stop_times": "trip_id,stop_id\nt,C"}, "no stop_sequence column"),
        ({"stop_times": CALLS}, "most trips are faulty"),
        ({"stops": FEED["stops"] + "\nC,Other,1,1"}, "rows 4 and 6: both have the stop_id 'C'"),
        ({"stops": FEED["stops"] + "\nD,Hill, Dale,1,1"}, "row 6: more cells"),
        ({"calendar": WEEK + "all,1,1,1,1,1,1,1,20240230,20241231"}, "row 2: start_date"),
        ({"calendar": WEEK + "all,1,1,1,1,y,1,1,20240101,20241231"}, "friday is 'y'"),
        ({"agency": "agency_timezone\n../Mars"}, "no time zone"),
        ({"frequencies": HEADWAYS + "t,6:00:00,7:00:00,0"}, "headway_secs is '0'"),
        ({"frequencies": HEADWAYS + "t,23:00:00,1:00:00,60"}, "before start_time"),
    ],
)
def test_bad_input_gets_its_cause(agency, change, words):
    with pytest.raises(InputError, match=words):
        agency.lines(**change)


def test_damaged_missing_and_other_files_are_refused(agency, tmp_path):
    data = agency.write().read_bytes()
    at = data.index(b"stop_times.txt") + 30
    for content, words in (
        (data[: len(data) // 2], "damaged or cut short"),
        (data[:at] + bytes(8) + data[at + 8 :], "damaged or cut short"),
        (b"<html>Not found</html>", "not a GTFS feed"),
        (b"", "not a GTFS feed"),
    ):
        (tmp_path / "bad.zip").write_bytes(content)
        with pytest.raises(InputError, match=words):
            agency.lines(tmp_path / "bad.zip")
    with pytest.raises(InputError, match="does not exist"):
        agency.lines(tmp_path / "absent.zip")


@pytest.mark.parametrize(
    ("limit", "most", "words"),
    [
        ("MAX_FEED_BYTES", 100, "of tables unpacked"),
        ("MAX_FEED_ROWS", 3, "stops.txt has more than 3 rows"),
        ("MAX_FEED_CALLS", 2, "stop_times.txt has more than 2 rows"),
        ("MAX_FEED_CALLS", 100, "10,800 calls in the window"),
    ],
)
def test_limits_give_the_memory_needed(agency, monkeypatch, limit, most, words):
    monkeypatch.setattr(limits, limit, most)
    with pytest.raises(InputError, match=f"{words}.*GB of memory"):
        agency.lines(frequencies=HEADWAYS + "t,6:00:00,7:00:00,1")


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("porto-alegre/poa_eptc.zip", datetime.date(2019, 5, 15)),
        ("porto-alegre/poa_trensurb.zip", datetime.date(2019, 5, 15)),
        ("nyc-subway/nyc_subway.zip", datetime.date(2018, 9, 13)),
    ],
)
def test_public_feeds_keep_every_stated_time_of_a_midday(agency, data_dir, name, date):
    def rows(table):
        with zipfile.ZipFile(data_dir / name) as archive:
            return csv.DictReader(io.StringIO(archive.read(f"{table}.txt").decode("utf-8-sig")))

    found, day = agency.lines(data_dir / name, date=date, hours=(10, 18)), f"{date:%Y%m%d}"
    services = {
        row["service_id"]
        for row in rows("calendar")
        if row[f"{date:%A}".lower()] == "1" and row["start_date"] <= day <= row["end_date"]
    }
    trips = {row["trip_id"] for row in rows("trips") if row["service_id"] in services}
    stated = {
        (row["trip_id"], row["stop_id"], row["departure_time"].removesuffix(":00"))
        for row in rows("stop_times")
        if row["trip_id"] in trips and "12:00" <= row["departure_time"] < "14:00"
    }
    trip, stop, arrive_s, depart_s = found.lines[2:6]
    kept = zip(trip, stop, depart_s, strict=True)
    assert len(stated) > 500
    assert stated <= {(found.trip_ids[t], found.stop_ids[s], clock(at)) for t, s, at in kept}
    assert set(found.trip_ids) <= trips
    assert (arrive_s <= depart_s).all()
    assert (depart_s[:-1] <= arrive_s[1:])[np.diff(trip) == 0].all()
    assert not agency.warnings
