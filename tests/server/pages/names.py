"""Of the hamlet's stops, and of a rider. Some would be markup, if a page let them."""

NAMES = ["Église", "Mill Lane", "Mill Pond", "<i>Market</i>", "School", "Works"]
RIDER = "Zoë <img src=x> & Co"


def phoned(client, id="R1", **wish):
    body = {"id": id, "origin": "007", "destination": "D", "name": RIDER, "phone": "01 23 45 67"}
    return client.post("/v1/board/requests", json=body | wish)
