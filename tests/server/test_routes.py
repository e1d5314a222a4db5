"""The routes, as a booking app and a driver call them."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.server.serving import at, book, serving, set_clock


def bearing(key):
    return {"headers": {"Authorization": f"Bearer {key}"}}


def test_a_ride_from_booking_to_arrival(client):
    assert client.post("/v1/clock", json={"time": at("09:10")}).json() == {"time": at("09:10")}
    booked = book(client, "a/1", depart_after="2024-05-21T08:00:00Z").json()
    assert (booked["id"], booked["status"]) == ("a/1", "booked")
    ride = booked["journey"]["rides"][0]
    assert at("10:00") <= booked["promised_from"] <= ride["board"] <= booked["promised_until"]
    assert book(client, "a/1").json() == booked
    assert book(client, "a/1", "C").status_code == 409
    calls = client.get(f"/v1/vehicles/{ride['vehicle_id']}").json()["calls"]
    assert [call["stop_id"] for call in calls if "a/1" in call["on"]] == ["007"]

    set_clock(client, at("09:58"))
    late = {"event": "late", "vehicle_id": ride["vehicle_id"], "minutes": 12, "id": "e1"}
    assert client.post("/v1/events", json=late).json() == {"affected": ["a/1"]}
    assert client.post("/v1/events", json=late).json() == {"affected": []}
    set_clock(client, at("11:00"))
    assert client.get("/v1/requests/a/1").json()["status"] == "delivered"
    assert client.delete("/v1/requests/a/1").status_code == 409
    assert "has ended" in book(client, "too late").json()["error"]


def test_cancelling_twice_is_cancelling_once(client):
    name = book(client, None, depart_after=at("10:00")).json()["id"]
    assert [client.delete(f"/v1/requests/{name}").json()["status"] for _ in "12"] == [
        "cancelled"
    ] * 2


def test_a_key_reaches_only_what_is_its_own(client, od2n):
    state = "--state", client.operation.folder.path
    one, other = (od2n("keys", "add", *state, "--app", name)[1].strip() for name in ("one", "two"))
    ride = book(client, "1", key=one, depart_after=at("10:00")).json()["journey"]["rides"][0]
    assert client.get("/v1/requests/1", **bearing(other)).status_code == 404
    assert client.delete("/v1/requests/one:1", **bearing(other)).status_code == 404
    assert book(client, "1", "C", "F", key=other).json()["origin"] == "C"
    assert client.get("/v1/requests/one:1").json()["origin"] == "007"
    for path in ("/v1/vehicles/0", "/metrics"):
        assert client.get(path, **bearing(one)).status_code == 403

    own = ride["vehicle_id"]
    elsewhere = str((int(own) + 1) % 3)
    driver, stranger = (
        od2n("keys", "add", *state, "--driver", n)[1].strip() for n in (own, elsewhere)
    )
    assert client.get(f"/v1/vehicles/{own}", **bearing(driver)).is_success
    assert client.get(f"/v1/vehicles/{own}", **bearing(stranger)).status_code == 403
    assert book(client, "2", key=driver).status_code == 403
    no_show = {"event": "no_show", "request_id": "one:1"}
    for event in (no_show, {"event": "breakdown", "vehicle_id": own}):
        assert client.post("/v1/events", json=event, **bearing(stranger)).status_code == 403
    assert client.post("/v1/events", json=no_show, **bearing(driver)).json()["affected"] == [
        "one:1"
    ]

    listed = od2n("keys", "list", *state)[1]
    assert od2n("keys", "revoke", listed.split()[0], *state)[0] == 0
    for key in (one, "", "wrong"):
        assert client.get("/v1/requests/1", **bearing(key)).status_code == 401
    stored = b"".join(path.read_bytes() for path in state[1].glob("log.sqlite*"))
    assert other.encode() not in stored and other not in listed
    assert "no such vehicle" in od2n("keys", "add", *state, "--driver", "9")[2]


@pytest.fixture(scope="module")
def shared(hamlet, tmp_path_factory):
    with serving(tmp_path_factory.mktemp("state"), **hamlet, seats=4, promise=8) as client:
        set_clock(client, at("09:30"))
        yield client


@pytest.mark.parametrize(
    ("path", "body", "field"),
    [
        ("requests", {"origin": "nowhere"}, "origin"),
        ("requests", {"origin": None}, "origin"),
        ("requests", {"destination": "vehicle"}, "destination"),
        ("requests", {"destination": {"lat": 91, "lon": 0}}, "destination.lat"),
        ("requests", {"destination": {"lat": 0, "lon": 0}}, "destination"),
        ("requests", {"party": 5}, "party"),
        ("requests", {"party": True}, "party"),
        ("requests", {"wheelchairs": 1}, "wheelchairs"),
        ("requests", {"depart_after": "2024-05-21T10:00:00"}, "depart_after"),
        ("requests", {"depart_after": 36000}, "depart_after"),
        ("requests", {"depart_after": "9999-12-31T23:59:59-23:00"}, "depart_after"),
        ("requests", {"arrive_by": at("09:00")}, "arrive_by"),
        ("requests", {"arrive_by": at("10:30"), "depart_after": at("10:00")}, "depart_after"),
        ("requests", {"departafter": at("10:00")}, "departafter"),
        ("requests", {"id": " "}, "id"),
        ("events", {"event": "early"}, "event"),
        ("events", {"event": "late", "vehicle_id": 0}, "minutes"),
        ("events", {"event": "back"}, "vehicle_id"),
        ("events", {"event": "back", "vehicle_id": 9}, "vehicle_id"),
        ("events", {"event": "back", "vehicle_id": 0, "time": at("10:00")}, "time"),
        ("events", {"event": "arrived", "vehicle_id": 0, "stop_id": "Z"}, "stop_id"),
        ("events", {"event": "no_show", "request_id": 1}, "request_id"),
        ("clock", {"time": at("09:00")}, "time"),
        ("clock", {"time": "2025-05-21T09:00:00Z"}, "time"),
    ],
)
def test_bad_input_names_its_field_and_leaves_nothing_in_the_log(shared, path, body, field):
    usual = {"origin": "C", "destination": "D"} if path == "requests" else {}
    logged = shared.operation.folder.entries(0)
    answer = shared.post(f"/v1/{path}", json=usual | body)
    assert (answer.status_code, answer.json()["field"]) == (422, field)
    assert shared.operation.folder.entries(0) == logged


@pytest.mark.parametrize(
    ("body", "status"),
    [
        (b"", 422),
        (b"[]", 422),
        (b"\xff\xfe{", 400),
        (b'{"origin": "\\ud800", "destination": "C", "\\ud800": NaN}', 422),
        (b"[" * 10_000, 400),
        (b" " * 20_000, 413),
        (iter([b" " * 9_000] * 2), 413),
    ],
    ids=range(7),
)
def test_a_body_that_is_no_request_is_refused(shared, body, status):
    answer = shared.post("/v1/requests", content=body, headers={"Content-Type": "application/json"})
    assert answer.status_code == status and answer.json()["field"]


def test_a_key_that_calls_too_fast_is_held_back_alone(hamlet, tmp_path):
    with serving(tmp_path / "state", rate_limit=1, **hamlet, seats=4, promise=8) as client:
        answers = [client.get("/v1/vehicles/0") for _ in range(40)]
        assert all(answer.is_success for answer in answers[:9])
        assert any(of.status_code == 429 and of.headers["Retry-After"] for of in answers)
        assert client.get("/v1/vehicles/0", **bearing(client.keys.add("operator")[1])).is_success


def test_prometheus_reads_the_metrics_and_they_name_no_rider(client):
    book(client, "Ada", depart_after=at("10:00"))
    client.get("/v1/requests/Ada")
    text = client.get("/metrics").text
    found = {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert found["od2n_open_requests", "booked"] == 1 and "Ada" not in text
    assert found["od2n_calls_total", "/v1/requests/{id}", "200"] == 1
    assert found["od2n_call_seconds_bucket", "+Inf"] == 2 and found["od2n_round_seconds_count",]
