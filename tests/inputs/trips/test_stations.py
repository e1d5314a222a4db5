from tests.inputs.town import TRIPS, load, refusal, requests_of

HEADER = (
    "started_at,start_station_name,start_station_id,end_station_name,end_station_id,"
    "start_lat,start_lng,end_lat,end_lng\n"
)
BIKES = HEADER + (
    "2024-05-21 09:00,Quay,5329.10,Mill,JC7,48.8500,2.35,48.86,2.35\n"
    "2024-05-21 09:01,Mill,JC7,Quay,5329.10,48.86,2.35,48.8502,2.35\n"
    "2024-05-21 09:02,Quay,5329.10,,,48.8900,2.35,48.861,2.35\n"
)


def test_stations_lie_at_the_median_of_their_coordinates_and_loose_ends_snap_to_them():
    scenario = load(stops="from-trips", requests=BIKES)
    assert scenario.stops.frame().rows() == [
        ("5329.10", "Quay", 48.8502, 2.35),
        ("JC7", "Mill", 48.86, 2.35),
    ]
    assert requests_of(scenario)[2] == (32_520, "5329.10", "JC7")


def test_two_spellings_of_a_number_are_one_station_only_at_one_place():
    near = "2024-05-21 09:03,Quay,5329.1,Mill,JC7,48.8501,2.35,48.86,2.35\n"
    scenario = load(stops="from-trips", requests=BIKES + near)
    assert len(scenario.stops) == 2 and scenario.excluded == {}
    assert (
        len(load(stops="from-trips", requests=BIKES + near.replace("48.8501", "48.9")).stops) == 3
    )


def test_names_serve_where_there_are_no_ids():
    names = BIKES.replace("_id", "_x").replace("09:01,Mill", "09:01,MILL")
    scenario = load(stops="from-trips", requests=names)
    assert scenario.stops.ids == ("MILL", "Quay") and len(scenario.request_ids) == 3


def test_stations_of_the_history_count_too():
    history = HEADER + "2024-05-20 09:00,Park,8,Mill,JC7,48.87,2.35,48.86,2.35\n"
    assert load(stops="from-trips", requests=BIKES, history=history).stops.ids == (
        "8",
        "5329.10",
        "JC7",
    )


def test_trips_without_stations_or_coordinates_get_the_way_out():
    assert "od2n stops --cluster" in refusal(
        stops="from-trips", requests=BIKES.replace("station", "x")
    )
    assert "needs trips with coordinates" in refusal(stops="from-trips", requests=TRIPS)
