"""The routes, as a booking app and a driver call them."""

from tests.server.serving import at


def test_a_ride_from_booking_to_arrival(client):
    assert client.post("/v1/clock", json={"time": at("09:10")}).json() == {"time": at("09:10")}
    wish = {"id": "a/1", "origin": "007", "destination": "D", "depart_after": at("10:00")}
    booked = client.post("/v1/requests", json=wish).json()
    assert (booked["id"], booked["status"]) == ("a/1", "booked")
    ride = booked["journey"]["rides"][0]
    assert at("10:00") <= booked["promised_from"] <= ride["board"] <= booked["promised_until"]
    calls = client.get(f"/v1/vehicles/{ride['vehicle_id']}").json()["calls"]
    assert [call["stop_id"] for call in calls if "a/1" in call["on"]] == ["007"]
    client.post("/v1/clock", json={"time": at("11:00")})
    assert client.get("/v1/requests/a/1").json()["status"] == "delivered"
