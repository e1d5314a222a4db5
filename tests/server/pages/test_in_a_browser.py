"""Both pages in a real Chromium, on a server whose clock the tests move."""

import json

from playwright.sync_api import expect

from tests.browser import inaccessible, too_wide
from tests.server.pages.names import NAMES, RIDER, phoned
from tests.server.serving import KEY, at


def logged(client, method):
    statement = "SELECT given FROM calls WHERE method = ? ORDER BY number"
    return [json.loads(of) for (of,) in client.operation.folder.database.run(statement, method)]


def check_both_widths(page):
    for width in (360, 1300):
        page.set_viewport_size({"width": width, "height": 800})
        assert (inaccessible(page), too_wide(page)) == ([], [])
    assert page.locator("main img, main i:not(.key i)").count() == 0


def lose_one_answer(page, path):
    """The server gets the call, and the page never hears of it."""
    page.route(f"**/v1/{path}", lambda route: (route.fetch(), route.abort()), times=1)


def test_a_dispatcher_books_by_keyboard_reports_a_delay_and_cancels(client, visit):
    page = visit(f"board#key={KEY}")
    expect(page.locator("#origin")).to_be_focused()
    expect(page.locator("#service-time")).to_have_text("09:10")
    assert page.url.endswith("/board")
    page.keyboard.type(f"egl\nmark\n{RIDER}")
    page.reload()
    expect(page.locator("#origin")).to_be_focused()
    expect(page.locator("#destination")).to_have_value(NAMES[3])

    lose_one_answer(page, "board/requests")
    page.locator("#name").press("Enter")
    expect(page.locator("#not-booked")).to_contain_text("may or may not be booked")
    page.get_by_role("button", name="Book").dblclick()
    (id,) = (of["id"] for of in logged(client, "request"))
    booked = client.get(f"/v1/requests/{id}").json()
    window = f"between {booked['promised_from'][11:16]} and {booked['promised_until'][11:16]}"
    for words in (RIDER, window, "from Église", f"You reach {NAMES[3]}", f"reference is {id}"):
        expect(page.locator("#answer")).to_contain_text(words)
    assert len(logged(client, "request")) == 1

    vehicle = booked["journey"]["rides"][0]["vehicle_id"]
    page.keyboard.press("F8")
    page.keyboard.type(vehicle)
    page.keyboard.press("Tab")
    lose_one_answer(page, "events")
    page.keyboard.type("12\n")
    expect(page.locator("#reported")).to_contain_text("has lost 12 minutes. 1 rider must be told.")
    page.keyboard.press("Enter")
    expect(page.locator("#to-tell")).to_contain_text(RIDER)
    check_both_widths(page)
    page.get_by_role("button", name="Told").click()
    expect(page.locator("#telling")).to_be_hidden()

    page.keyboard.press("F4")
    page.keyboard.type("zoe")
    expect(page.locator("#found-count")).to_have_text("1 request found.")
    page.get_by_role("button", name=f"Cancel {RIDER}").click()
    page.get_by_role("button", name="Cancel it").press("Enter")
    expect(page.locator("#found")).to_contain_text("Your booking is cancelled.")
    assert client.get(f"/v1/requests/{id}").json()["status"] == "cancelled"
    assert len(logged(client, "report")) == 1


def test_the_board_keeps_what_is_typed_while_it_loses_the_server_and_its_key(client, visit):
    key_id, key = client.keys.add("operator")
    page = visit("")
    page.get_by_label("Key", exact=True).fill(key)
    assert inaccessible(page) == []
    page.keyboard.press("Enter")
    expect(page.locator("#origin")).to_be_focused()
    page.keyboard.type("works\nmill")
    page.context.set_offline(True)
    expect(page.locator("#lost")).to_contain_text("how things stood at 09:10")
    client.post("/v1/clock", json={"time": at("09:12")})
    page.context.set_offline(False)
    expect(page.locator("#service-time")).to_have_text("09:12")
    expect(page.locator("#lost")).to_be_empty()
    expect(page.locator("#destinations li")).to_have_text(NAMES[1:3])
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")

    client.keys.revoke(key_id)
    expect(page.locator("#refused")).to_contain_text("revoked")
    page.keyboard.type(f"{KEY}\n")
    page.get_by_label("When").select_option("depart_after")
    page.locator("#hour").fill("10:15")
    page.get_by_role("button", name="Book").click()
    expect(page.locator("#answer")).to_contain_text("Booked")
    (wish,) = client.post("/v1/board", json={}).json()["found"]["first"]
    assert (wish["origin"], wish["destination"], wish["ready"]) == ("F", "C", at("10:15"))
    assert not [name for name in page.evaluate("Object.keys(localStorage)") if "key" in name]

    # In Paris, the first of these is skipped and the second comes twice.
    moments = "[['2024-03-31', '02:30'], ['2024-10-27', '02:30'], ['2024-10-27', '09:00']]"
    assert page.evaluate(f"{moments}.map((each) => momentIn('Europe/Paris', ...each))") == [
        None,
        "2024-10-27T00:30:00.000Z",
        "2024-10-27T08:00:00.000Z",
    ]


def test_a_drivers_reports_are_kept_offline_and_sent_once_with_their_own_times(client, visit):
    ride = phoned(client, origin="C", destination="F").json()["journey"]["rides"][0]
    client.post("/v1/clock", json={"time": ride["board"]})
    page = visit("driver", 360)
    page.clock.install()
    page.get_by_label("Key").fill(client.keys.add("driver", ride["vehicle_id"])[1])
    page.keyboard.press("Enter")
    expect(page.locator("#call")).to_contain_text(f"Getting on: 1{RIDER}")
    check_both_widths(page)

    page.context.set_offline(True)
    expect(page.locator("#lost")).to_contain_text("No connection")
    arrived = page.get_by_role("button", name="Arrived at Mill Pond")
    arrived.click()
    page.get_by_role("button", name="Undo").click()
    arrived.dblclick()
    page.clock.fast_forward("02:00")
    page.get_by_role("button", name="No-show:").click()
    page.locator("dialog").get_by_role("button", name="No-show").press("Enter")
    page.get_by_role("button", name="Left Mill Pond").click()
    page.clock.fast_forward("00:06")
    expect(page.locator("#outbox")).to_contain_text("3 reports kept")

    client.post("/v1/clock", json={"time": at("09:45")})
    lose_one_answer(page, "events")
    page.context.set_offline(False)
    page.reload()
    expect(page.locator("#outbox")).to_contain_text("Sent: Left Mill Pond")
    expect(page.locator("#lost")).to_be_empty()
    reports = [*{of["id"]: of for of in logged(client, "report")}.values()]
    assert [of["event"] for of in reports] == ["arrived", "no_show", "departed"]
    first, second, third = (of["time"] for of in reports)
    assert first + 120 <= second <= third < client.operation.now_s - 600
    assert client.get("/v1/requests/R1").json()["status"] == "no_show"
