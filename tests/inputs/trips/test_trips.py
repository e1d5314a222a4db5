import polars as pl
import pytest

from tests.inputs.town import HEADER, REQUESTS, STOPS, TRIPS, load, refusal, requests_of

POINTS = "pickup_datetime,pickup_latitude,pickup_longitude,dropoff_latitude,dropoff_longitude\n"
WHEN = "2024-05-21 09:05:00"


@pytest.mark.parametrize(
    "header",
    [
        "REQUEST TIME,Origin,Destination",
        "started_at,start_station_id,end_station_id",
        "starttime,start station id,end station id",
        "Start date,Start station number,End station number",
        "start_time,from_station_id,to_station_id",
        "Departure,Departure station id,Return station id",
        "Trip Start Timestamp,Pickup Community Area,Dropoff Community Area",
        "pickup,pickup_zone,dropoff_zone",
        "requestedAt,pickupStopId,dropoffStopId",
        "timestamp,from,to",
        "time,start,end",
        "start,from,to",
        "Actual Pickup Time,Pickup ID,Dropoff ID",
        "Scheduled Pick-up Time,From Stop,To Stop",
        "rq_time,start,end",
        "Request Creation Time,Origin,Destination",
    ],
)
def test_common_names_of_columns(header):
    assert requests_of(load(requests=TRIPS.replace(HEADER, header + "\n"))) == REQUESTS


def test_the_request_time_wins_and_the_choice_is_said():
    text = (
        f"pickup_datetime,Request_DateTime,PULocationID,DOLocationID\n2024-05-21 09:20,{WHEN},1,2\n"
    )
    assert requests_of(load(notes := [], requests=text)) == REQUESTS[:1]
    assert any("time=Request_DateTime, origin=PULocationID" in note for note in notes)
    assert load(requests=text, columns="time=pickup_datetime").requests.time_s.tolist() == [33_600]


def test_columns_can_be_named():
    text = TRIPS.replace(HEADER, 'Heure,"De, quai",Vers\n')
    assert "--columns time=NAME,origin=NAME,destination=NAME" in refusal(requests=text)
    columns = ["request_time=heure,origin=De, quai", "destination=Vers"]
    assert requests_of(load(requests=text, columns=columns)) == REQUESTS
    assert "--columns time=Hour: requests.csv has no such column" in refusal(columns="time=Hour")


def test_a_named_column_need_be_in_one_file_only():
    history = TRIPS.replace("request_time", "Booked").replace("-21", "-14")
    scenario = load(history=history, columns="time=Booked")
    assert requests_of(scenario) == REQUESTS and scenario.history_used == 3
    assert load(requests=history, history=TRIPS.replace("-21", "-07"), columns="time=Booked")
    assert "time=Boked: history.csv has no" in refusal(history=history, columns="time=Boked")
    slip = "time=Booked,time=Asked"
    assert "time=Asked: requests.csv has no" in refusal(history=history, columns=slip)
    no_origin = TRIPS.replace("origin", "x")
    assert "no origin" in refusal(requests=no_origin, history=history, columns="time=Booked")


def test_a_named_column_need_be_in_one_table_of_pairs_only():
    usual, named = "from,to,minutes,trips\n1,2,3,4\n2,3,3,4\n1,3,5,4\n", "from_stop=A"
    other = usual.replace("from", "A")
    for roads, demand in ((usual, other), (other, usual)):
        assert load(travel_times=roads, od_matrix=demand, columns=named).has_demand_model
    assert "no such column" in refusal(travel_times=usual, od_matrix=usual, columns=named)


def test_a_column_called_index_finds_stops_whose_names_are_their_ids():
    def stops(*rows):
        return "index,name,lat,lon\n" + "".join(f"{row},48.8{k},2\n" for k, row in enumerate(rows))

    lettered = stops("1,C", "2,B", "3,A")
    scenario = load(stops=lettered)
    assert scenario.stops.frame_with_aliases()["stop_id"].to_list() == ["A", "B", "C"]
    assert requests_of(scenario)[0] == (32_700, "C", "B")
    own_ids = f"time,from_id,from_name,to_id,to_name\n{WHEN},1,A,2,C\n"
    assert requests_of(load(stops=lettered, requests=own_ids))[0][1:] == ("A", "C")
    assert requests_of(load(stops=lettered, columns="stop_id=index")) == REQUESTS
    assert requests_of(load(stops=stops("1,A", "2,B", "3,A"))) == REQUESTS
    (clash,) = load(stops=stops("1,A", "2,B", "3,1"), requests=f"{HEADER}{WHEN},A,1\n").warnings
    assert "--columns stop_id=index" in clash
    assert requests_of(load(stops=stops("0,1", "1,2", "2,3"))) == REQUESTS
    by_name = f"{HEADER}{WHEN},A,C\n"
    assert load(stops=stops("0,A", "1,B", "0,C"), requests=by_name).stops.ids == ("A", "B", "C")


def test_a_time_goes_with_its_own_date_and_an_actual_one_yields_to_a_whole_moment():
    text = "Booking Date,Pickup Date,Pickup Time,from,to\n2024-05-18,2024-05-21,09:05,1,2\n"
    assert str(load(requests=text).date) == "2024-05-21"
    text = f"Request Date,Actual Pickup Time,from,to\n{WHEN},2024-05-21 09:20,1,2\n"
    assert requests_of(load(requests=text)) == REQUESTS[:1]


def test_projected_trips_are_in_the_stops_coordinate_system():
    pyproj = pytest.importorskip("pyproj")
    to_metres = pyproj.Transformer.from_crs("EPSG:4326", "EPSG:32631").transform
    one, two = ("{:.0f},{:.0f}".format(*to_metres(lat, 2.35)) for lat in (48.85, 48.859))
    metres = f"time,from_x,from_y,to_easting,to_northing\n{WHEN},{one},{two}\n{WHEN},0,0,{two}\n"
    degrees = f"{POINTS}{WHEN},48.85,2.35,48.859,2.35\n"
    projected = f"stop_id,x,y\n1,{one}\n2,{two}\n"
    for stops, requests in ((projected, metres), (projected, degrees), (STOPS, metres)):
        scenario = load(stops=stops, requests=requests, stops_crs="EPSG:32631", snap_radius=2)
        assert requests_of(scenario) == REQUESTS[:1]
    assert "--stops-crs" in refusal(requests=metres)
    stations = f"time,from,from_x,from_y,to,to_x,to_y\n{WHEN},1,{one},2,{two}\n"
    assert "--stops-crs" in refusal(stops="from-trips", requests=stations)
    made = load(stops="from-trips", requests=stations, stops_crs="EPSG:32631").stops
    assert made.lat.tolist() == pytest.approx([48.85, 48.859], abs=1e-5)


def test_ids_are_text_and_match_exactly_before_they_match_as_numbers():
    stops = STOPS.replace("\n1,", "\n007,").replace("\n2,", "\n7,").replace("\n3,", "\nNA,")
    scenario = load(stops=stops, requests=f"{HEADER}{WHEN},007,NA\n{WHEN},7,007\n{WHEN},7.0,NA\n")
    assert requests_of(scenario) == [(32_700, "007", "NA"), (32_700, "7", "007")]
    assert scenario.excluded == {"unknown_stop": 1}


def test_long_ids_are_not_rounded_into_each_other():
    stops = STOPS.replace("\n1,", "\n90071992547409920,")
    requests = f"{HEADER}{WHEN},90071992547409921,2\n{WHEN},090071992547409920,2\n"
    assert load(stops=stops, requests=requests).excluded == {"unknown_stop": 1}


def test_the_mark_that_guards_a_formula_is_removed():
    stops = STOPS.replace("\n1,", "\n'=A1,").replace("\n2,", "\n's-Gravenhage,")
    scenario = load(stops=stops, requests=f"{HEADER}{WHEN},=A1,'s-Gravenhage\n")
    assert requests_of(scenario) == [(32_700, "=A1", "'s-Gravenhage")]


def test_a_files_own_request_ids_are_kept_unless_they_repeat():
    text = f"ride_id,{HEADER}b,{WHEN},1,2\n007,{WHEN},1,2\n"
    assert load(requests=text).request_ids == ("007", "b")
    assert load(requests=text.replace("007", "b")).request_ids == ("1", "2")


def test_coordinates_go_to_the_nearest_stop_within_the_radius():
    # 0.001 degrees of latitude are 111.2 m.
    points = "48.851,2.35,48.858,2.35", "48.849,2.35,48.871,2.35", "0,0,48.85,2.35", ",,48.85,2.35"
    text = POINTS + "".join(f"{WHEN},{point}\n" for point in points)
    scenario = load(requests=text, snap_radius=112)
    assert requests_of(scenario) == REQUESTS[:1]
    assert scenario.excluded == {"missing_stop": 2, "too_far_from_stop": 1}
    assert len(load(requests=text, snap_radius=334).request_ids) == 2
    assert "--snap-radius" in refusal(requests=text, snap_radius=111)


def test_semicolons_with_decimal_commas():
    def continental(text):
        return text.replace(",", ";").replace(".", ",")

    text = continental(f"{POINTS}{WHEN},48.851,2.35,48.858,2.35\n")
    assert requests_of(load(stops=continental(STOPS), requests=text)) == REQUESTS[:1]


def test_coordinates_stand_in_for_a_missing_id_and_overrule_ids_of_other_places():
    header = "origin,destination," + POINTS
    one_missing = f"{header}1,,{WHEN},48.85,2.35,48.859,2.35\n"
    assert requests_of(load(requests=one_missing)) == REQUESTS[:1]
    foreign = f"{header}3,1,{WHEN},48.85,2.35,48.859,2.35\n"
    assert requests_of(load(requests=foreign)) == REQUESTS[:1]


def test_trips_that_match_no_stop_get_the_likely_cause():
    assert "look swapped" in refusal(requests=f"{POINTS}{WHEN},2.35,48.85,2.35,48.859\n")
    assert "cannot be degrees" in refusal(requests=f"{POINTS}{WHEN},6861e3,652e3,6862e3,652e3\n")
    assert "The file has A, and the stops are 1, 2, 3" in refusal(requests=f"{HEADER}{WHEN},A,B\n")


@pytest.mark.parametrize(
    ("name", "time", "rows"),
    [
        ("yellow_tripdatasample_2020-04.csv", "tpep_pickup_datetime", 1000),
        ("fhv_tripdatasample_2020-04.csv", "pickup_datetime", 1000),
        ("fhvhv_tripdatasample_2020-04.csv", "request_datetime", 1000),
        ("2017_Yellow_Taxi_Trip_Data.csv", "tpep_pickup_datetime", 22_699),
    ],
)
def test_tlc_files_give_the_trips_that_a_plain_query_finds(data_dir, name, time, rows):
    path = data_dir / "tlc" / "samples" / name
    zones = pl.read_csv(data_dir / "manhattan-2024" / "stops.csv")["stop_id"].to_list()
    spelling = "%m/%d/%Y %I:%M:%S %p" if name.startswith("2017") else "%Y-%m-%d %H:%M:%S%.f"
    trips = (
        pl.read_csv(path, infer_schema_length=None)
        .rename(str.lower)
        .select(t=pl.col(time).str.to_datetime(spelling), o="pulocationid", d="dolocationid")
    )
    trips = trips.filter(
        pl.col("o").is_in(zones), pl.col("d").is_in(zones), pl.col("o") != pl.col("d")
    )
    date = trips["t"].dt.date().mode().min()
    due = trips.filter(pl.col("t").dt.date() == date).sort("t", "o", "d").rows()

    scenario = load(stops=None, requests=path, date=date, start="00:00", end="24:00")
    assert requests_of(scenario) == [
        (t.hour * 3600 + t.minute * 60 + t.second, str(o), str(d)) for t, o, d in due
    ]
    assert len(due) + sum(scenario.excluded.values()) == rows


def test_the_old_tlc_layout_snaps_to_the_zones(data_dir):
    path = data_dir / "tlc" / "samples" / "yellow_tripdata_2015-01.csv"
    scenario = load(stops=None, requests=path, date="2015-01-15", start="19:00", end="20:00")
    # The file's first trip goes from Penn Station to 0.38 km from the centroid of Turtle Bay South.
    assert (19 * 3600 + 339, "186", "233") in requests_of(scenario)
    assert len(scenario.request_ids) + sum(scenario.excluded.values()) == 999
