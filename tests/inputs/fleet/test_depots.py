import pytest

from tests.inputs.town import load, refusal


@pytest.mark.parametrize(
    ("text", "depots"),
    [
        ("stop_id\n3\n1\n", [2, 0, 2, 0, 2]),
        ("Depot;Vehicles\nGare;1\n02;0\n3;4\n", [0, 2, 2, 2, 2]),
        ("vehicle_id,stop_id\na,1\nb,2\nc,2\nd,3\ne,1\nf,3\n", [0, 1, 1, 2, 0]),
    ],
)
def test_vehicles_start_at_the_depots(text, depots):
    assert load(depots=text, fleet=5).service.depots.tolist() == depots


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("stop_id\n1\n9\n", "row 3: '9' is no known stop"),
        ("stop_id,vehicles\n1,3\n", "places 3 vehicles, and --fleet is 5"),
        ("stop_id,vehicles\n1,2.5\n2,2.5\n", "whole number"),
        ("1\n2\n", "no stop_id column"),
    ],
)
def test_faulty_depots_get_their_cause(text, words):
    assert words in refusal(depots=text, fleet=5)
