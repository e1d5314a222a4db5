"""Several ids or names for one stop, and one name for several."""

from pathlib import Path

import numpy as np
import pytest

from od2n_jax.demand.model import blank_model
from od2n_jax.inputs.people.demand_file import save_models
from od2n_jax.network.rules import HOLD_S, UNLIMITED
from tests.inputs.town import HEADER, STOPS, load, refusal, requests_of

FEED = (
    "stop_id,stop_name,stop_lat,stop_lon,location_type,parent_station\n"
    "G,Gare,48.8500,2.35,1,\nG1,Quai 1,48.8502,2.35,0,G\nG2,Quai 2,48.8498,2.35,,G\n"
    "GX,Sortie,,,2,G\nM,Marché,48.8591,2.35,1,\nM1,Marché,48.859,2.35,0,M\n"
    "E,Étang,48.868,2.35,0,\nZ,Sur demande,,,0,\n"
)
TWINS = STOPS + "11,Station,48.850,2.35\n12,Marché,48.85901,2.35\n"


def trips(*pairs):
    return HEADER + "".join(f"2024-05-21 09:0{k},{pair}\n" for k, pair in enumerate(pairs))


def ends(scenario):
    return [f"{origin},{destination}" for _, origin, destination in requests_of(scenario)]


def warnings_of(**flags):
    load(notes := [], **flags)
    return " ".join(note for note in notes if note.startswith("Warning"))


def test_a_station_and_its_platforms_are_one_stop():
    scenario = load(stops=FEED, requests=trips("G,M", "G2,M1", "GX,E", "Quai 1,Marché", "G1,G2"))
    assert scenario.stops.ids == ("E", "G", "M1")
    assert scenario.stops.lat.tolist() == [48.868, 48.85, 48.859]
    assert ends(scenario) == ["G,M1", "G,M1", "G,E", "G,M1"]
    assert scenario.excluded == {"same_stop": 1}


@pytest.mark.parametrize(
    ("flags", "ids"),
    [
        ({"twin_stops": "keep"}, ("E", "G1", "G2", "M1")),
        ({"stops_where": ["stop_id=G", "stop_id=M"]}, ("G", "M1")),
        ({"stops_where": "location_type=1"}, ("G", "M")),
        ({"stops": FEED.replace("48.8498", "48.84")}, ("E", "G1", "G2", "M1")),
        ({"stops": FEED.replace("G,Gare,48.8500,2.35,1,\n", "")}, ("E", "G", "M1")),
    ],
)
def test_platforms_find_their_stop_however_the_stops_are_chosen(flags, ids):
    scenario = load(**{"stops": FEED, "requests": trips("G2,M1")} | flags)
    assert scenario.stops.ids == ids and len(scenario.request_ids) == 1


def test_a_parent_is_found_by_its_number():
    feed = FEED.replace(",G\n", ",7.0\n").replace("\nG,", "\n7,")
    assert ends(load(stops=feed, requests=trips("Gare,E", "G2,E"))) == ["7,E", "7,E"]


def test_a_stop_without_coordinates_matters_only_if_it_is_used():
    assert not warnings_of(stops=FEED, requests=trips("G,E"))
    assert "to Z are left out" in warnings_of(stops=FEED, requests=trips("G,E", "G,Z"))
    assert "no coordinates" in refusal(stops=FEED, requests=trips("G,E"), depots="stop_id\nZ\n")
    Path("stops.txt").write_text(FEED.replace("demande,,", "demande,0,0"))
    assert load(stops="stops.txt", requests=trips("G,E")).stops.ids == ("E", "G", "M1")


def test_two_sides_of_a_road_are_one_stop_only_if_they_are_known_by_name():
    stops = STOPS + "4,Gare,48.8503,2.35\n5,Marché,48.8593,2.35\n"
    assert ends(load(stops=stops, requests=trips("Gare,Marché", "4,5"))) == ["1,2", "1,2"]
    assert ends(load(stops=stops, requests=trips("1,2", "4,5"))) == ["1,2", "4,5"]
    times = "from,to,minutes\nGare,Marché,3\nGare,3,6\nMarché,3,3\n"
    assert load(stops=stops, travel_times=times).stops.ids == ("1", "2", "3")
    save_models(Path("model"), {"adaptive": blank_model(3)}, ("1", "2", "3"), "")
    assert load(stops=stops, demand_model="model").stops.ids == ("1", "2", "3")
    placed = "time,from,to,from_lat,from_lon\n2024-05-21 09:00,Gare,3,48.8504,2.35\n"
    assert ends(load(stops=stops, requests=placed)) == ["4,3"]
    by_name = "".join(row.partition(",")[2] for row in stops.splitlines(keepends=True))
    assert ends(load(stops=by_name, requests=trips("Gare,Marché"))) == ["Gare,Marché"]


def test_namesakes_far_apart_are_not_guessed():
    flags = {"stops": STOPS + "4,Gare,48.9,2.35\n", "requests": trips("Gare,3", "2,3")}
    assert load(**flags).excluded == {"unknown_stop": 1}
    assert "to Gare are left out" in warnings_of(**flags)
    assert "one id of 1, 4" in refusal(**flags, closed_stops="Gare")


def test_either_id_of_stops_on_one_spot_works_everywhere():
    scenario = load(
        stops=TWINS,
        requests=trips("11,2", "Station,12", "1,11"),
        depots="stop_id\n12\n",
        closed_stops="11",
        od_matrix="from,to,trips\n1,3,1\n11,3,2\n3,12,1\n",
    )
    assert scenario.stops.ids == ("1", "2", "3") and ends(scenario) == ["1,2", "1,2"]
    assert set(scenario.service.depots.tolist()) == {1}
    assert scenario.service.substrate.leg_s[1, 0] == UNLIMITED
    np.testing.assert_allclose(scenario.service.demand.pair[[0, 2], [2, 1]], [0.75, 0.25])
    written = scenario.stops.frame_with_aliases()
    assert ends(load(stops=written, requests=trips("11,12"))) == ["1,2"]


@pytest.mark.parametrize(
    "roads",
    [
        {"travel_times": "from,to,minutes\n1,2,4\n11,2,3\n1,11,0\n11,3,6\n12,3,3\n"},
        {"travel_times": ",11,2,3\n11,0,3,6\n2,3,0,3\n3,6,3,0\n"},
        {"links": "from,to,minutes\n1,12,3\n2,11,3\n11,3,6\n3,1,6\n"},
    ],
)
def test_driving_times_may_name_either_id(roads):
    assert load(stops=TWINS, **roads).service.substrate.leg_s[0].tolist() == [HOLD_S, 180, 360]


def test_stops_with_a_real_drive_between_them_stay_apart():
    nowhere = "id,lat,lon\n1,0,0\n2,0,0\n3,0,0\n"
    links = "from,to,minutes\n1,2,3\n2,3,3\n3,1,3\n"
    assert load(stops=nowhere, links=links).stops.ids == ("1", "2", "3")
    assert "on one spot" in refusal(stops=nowhere)


def test_a_model_fitted_on_twins_still_opens():
    ids = ("1", "2", "3", "11", "12")
    save_models(Path("model"), {"adaptive": blank_model(5)}, ids, "")
    assert load(stops=TWINS, demand_model="model").stops.ids == ids
    assert "--twin-stops keep" in warnings_of(stops=TWINS, demand_model="model")
