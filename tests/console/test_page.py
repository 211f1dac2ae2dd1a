"""The page in real headless Chromium, on a small phone."""

import csv
import json
import os
import re
import shutil
from decimal import Decimal

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect, sync_playwright

from tests.console.bench import HOSTILE_REASON, HTML, copies, fresh_name, fresh_quantity, until
from tradenet.advisor.results import public_account
from tradenet.core.group.protocol import requests as q
from tradenet.core.trading.broker_messages import Checked, Source

PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)("chromium is not on the PATH")
    arguments = ["--disable-gpu", "--disable-quic", "--no-proxy-server"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=arguments)


def open_page(browser):
    page = browser.new_context(**PHONE, reduced_motion="reduce").new_page()
    page.faults = []
    page.on("pageerror", lambda error: page.faults.append(str(error)))
    page.on(
        "console", lambda message: "Content Security" in message.text and page.faults.append(message.text)
    )
    return page


@pytest.fixture(scope="module")
def phone(browser, shared_console):
    page = open_page(browser)
    page.goto(f"{shared_console.url}/#pair={shared_console.keyring.issue_code()}")
    return page


@pytest.fixture
def page(phone, console):
    expect(phone.locator("#condition")).to_have_text("Trading")
    yield phone
    faults, phone.faults[:] = phone.faults[:], []
    phone.unroute_all(behavior="ignoreErrors")
    phone.context.set_offline(False)
    phone.keyboard.press("Escape")
    assert faults == []


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def press(page, *keys):
    for key in keys:
        page.keyboard.press(key)


def go(page, panel):
    page.locator(f"nav a[href='#{panel}']").tap()
    expect(page.locator(f"#{panel}")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def fill_in(page, symbol="AAPL", limit=None):
    go(page, "trade")
    page.get_by_label("Symbol").fill(symbol)
    page.get_by_label("Quantity").fill(quantity := fresh_quantity())
    page.locator("#type").select_option("limit" if limit else "market")
    if limit:
        page.get_by_label("Limit price").fill(limit)
    return quantity


def place(page, **terms):
    quantity = fill_in(page, **terms)
    button(page, "Review buy").tap()
    button(page, "Confirm buy").tap()
    return quantity


def outcome(page):
    return expect(page.locator("#sheet-outcome"))


def row(page, quantity):
    return page.locator("#orders li", has_text=f"Buy {int(quantity):,} ")


def test_paired_phone_sees_a_quote_double_taps_one_order_and_sees_the_fill(page, broker):
    assert "pair=" not in page.url and page.evaluate("document.cookie") == ""
    quantity = fill_in(page, "quoted")
    expect(page.locator("#ask")).to_contain_text("0.11")
    cents = int(quantity) * 11
    expect(page.locator("#estimate")).to_have_text(f"{cents // 100}.{cents % 100:02}")
    button(page, "Review buy").tap()
    expect(page.locator("#sheet-title")).to_be_focused()
    assert copies(broker, quantity) == 0
    button(page, "Confirm buy").dblclick()
    outcome(page).to_contain_text(f"{int(quantity):,} filled at 100.00")
    page.keyboard.press("Escape")
    go(page, "positions")
    expect(page.locator("#holdings li", has_text="QUOTED")).to_contain_text(f"Long {int(quantity):,}")
    assert copies(broker, quantity) == 1


def test_a_stop_order_is_listed_with_its_stop(page):
    quantity = fill_in(page, "IBM")
    page.locator("#type").select_option("stop")
    page.get_by_label("Stop price").fill("120")
    button(page, "Review buy").tap()
    button(page, "Confirm buy").tap()
    outcome(page).to_contain_text("Working")
    page.keyboard.press("Escape")
    go(page, "orders")
    expect(row(page, quantity)).to_contain_text("Stop 120.00.")


def test_a_ticket_names_a_currency_and_the_order_is_listed_with_it_and_its_time(page, console):
    quantity = fill_in(page, "sap@usd", limit="2")
    button(page, "Review buy").tap()
    expect(page.locator("#sheet-terms")).to_contain_text(f"{2 * int(quantity):,}.00 USD")
    button(page, "Confirm buy").tap()
    outcome(page).to_contain_text(re.compile("Working|Filled"))
    page.keyboard.press("Escape")
    go(page, "orders")
    expect(row(page, quantity)).to_contain_text(re.compile(r"SAP in USD.*Advised \d+:\d\d"))
    [order] = [each for each in console.script.get("/api/orders").json()["orders"] if each["symbol"] == "SAP"]
    expect(row(page, quantity).locator("time").first).to_have_attribute("datetime", order["time"])


def test_each_amount_has_its_currency_and_an_alarm_about_the_account_is_seen_everywhere(browser, console):
    """The stream is scripted, since this broker has one currency and raises no such alarm."""
    held = q.PositionLine("SAP", *map(Decimal, (50, 200, 210, 0, 0, -3, 500)), "EUR", Source.DELAYED, 900_000)
    positions = [replace(held, key="SAP@EUR")]
    statement = q.Statement(0, "", positions, Decimal(11340), Decimal(540), 0, False, currency="USD")
    alarms = ["unprotected: the stop s1 was denied"]
    status = console.ready() | {"alarms": alarms}
    events = {
        "status": {"live": True, "status": status, "error": None},
        "account": public_account(replace(statement, checked=Checked.UNCHECKED), "g").as_json(),
    }
    body = "".join(f"event: {name}\ndata: {json.dumps(data)}\n\n" for name, data in events.items())
    page = open_page(browser)
    with page.context:
        page.route("**/api/events", lambda route: route.fulfill(content_type="text/event-stream", body=body))
        page.goto(f"{console.url}/#pair={console.keyring.issue_code()}")
        go(page, "positions")
        expect(page.locator("#profit")).to_have_text("+540.00 USD")
        expect(page.locator("#totals")).to_contain_text(re.compile("11,340.00 USD.*Unchecked"))
        expect(page.locator("#holdings li")).to_have_text(
            re.compile(r"SAP@EUR\+500.00 EUR.*Mark: delayed quote, 15 min old.*3.00 EUR")
        )
        page.get_by_role("link", name="A position is unprotected").tap()
        expect(page.locator("#alarms")).to_contain_text("The stop s1 was denied")
        assert page.faults == []


def test_order_is_placed_by_keyboard_alone_partly_filled_and_cancelled(page, broker):
    go(page, "trade")
    page.locator("#type").select_option("limit")
    page.get_by_label("Symbol").fill("")
    press(page, *"IBM", "Enter", *(quantity := fresh_quantity()), "Tab", "Tab", *"9,5", "Enter")
    expect(button(page, "Confirm buy")).to_be_enabled()
    press(page, "Tab", "Tab", "Enter")
    outcome(page).to_contain_text("Working")
    page.keyboard.press("Escape")
    go(page, "orders")
    broker.fill(number := broker.arrivals[-1].cl_ord_id, 10)
    expect(row(page, quantity)).to_contain_text("Limit 9.50. 10 filled")
    row(page, quantity).get_by_role("button").tap()
    button(page, "Cancel order").tap()
    expect(row(page, quantity)).to_contain_text("Cancelled")
    assert broker.status(number) == "4"


def test_offline_page_says_so_opens_from_its_cache_and_queues_nothing(page, console, broker):
    page.evaluate("navigator.serviceWorker.ready.then(() => true)")
    quantity = fill_in(page)
    button(page, "Review buy").tap()
    expect(button(page, "Confirm buy")).to_be_visible()
    page.context.set_offline(True)
    outcome(page).to_contain_text("nothing is queued")
    expect(button(page, "Confirm buy")).to_be_disabled()
    page.reload()
    expect(page.locator("#banners")).to_contain_text("Offline")
    page.context.set_offline(False)
    expect(page.locator("#condition")).to_have_text("Trading")
    assert console.advise().status_code == 200 and copies(broker, quantity) == 0
    kept = page.evaluate("caches.open('shell').then((c) => c.keys()).then((all) => all.map((r) => r.url))")
    assert kept and not any("/api/" in url for url in kept)


def test_lost_answer_survives_a_reload_and_a_refused_retry_and_is_one_order(page, console, broker):
    sent = []

    def lose(route):
        sent.append(route.request.post_data_json)
        route.abort() if len(sent) == 1 else route.fulfill(status=403, json={"error": "not now"})

    page.route("**/api/advice", lose)
    quantity = place(page)
    outcome(page).to_contain_text("Not known yet")
    page.reload()
    with page.expect_response("**/api/advice"):
        button(page, "Send again").tap()
    outcome(page).to_contain_text("Not known yet")
    page.unroute("**/api/advice")
    assert len(sent) == 2 and sent[0] == sent[1]

    def deliver_the_first_late(route):
        console.advise(**sent[0])
        route.continue_()

    page.route("**/api/advice", deliver_the_first_late)
    with page.expect_response("**/api/advice") as retry:
        button(page, "Send again").tap()
    outcome(page).to_contain_text("Filled")
    assert retry.value.json()["id"] == sent[0]["id"] and copies(broker, quantity) == 1
    assert page.evaluate("localStorage.length") == 0


def test_entering_an_unanswered_order_anew_is_called_a_second_order(page, broker):
    held = []
    page.route("**/api/advice", lambda route: held.append(route))
    quantity = place(page)
    button(page, "Hide").tap()
    button(page, "Review buy").tap()
    outcome(page).to_contain_text("This would be a second order")
    button(page, "Back").tap()
    held[0].continue_()
    expect(row(page, quantity)).to_contain_text("Filled")
    fill_in(page)
    button(page, "Review buy").tap()
    outcome(page).to_contain_text("There is no quote")
    outcome(page).not_to_contain_text("second order")
    assert copies(broker, quantity) == 1


def test_queen_is_killed_mid_order_and_the_page_shows_her_successor_and_the_unknown_order(
    page, rig, console, broker
):
    before = console.ready()
    queen, heir = before["queen"], before["backups"][0]
    broker.hold(queen)
    quantity = place(page)
    until(lambda: broker.held(queen))
    rig.kill(queen)
    try:
        outcome(page).to_contain_text("Unknown")
        page.keyboard.press("Escape")
        go(page, "group")
        expect(page.locator("#banners")).to_contain_text("1 unknown order")
        expect(page.locator("#roster .queen")).to_contain_text(heir)
        expect(page.locator("#roster li", has_text=queen)).to_contain_text("Down")
        expect(page.locator("#history")).to_contain_text(f"{heir} took over from {queen}")
        later = place(page)
        outcome(page).to_contain_text("Filled")
    finally:
        broker.deliver(queen)
        rig.start(queen)
    expect(row(page, quantity)).to_contain_text("Filled")
    expect(page.locator("#banners")).to_be_empty()
    assert copies(broker, quantity) == copies(broker, later) == 1


def test_halt_switch_denies_advice_until_it_is_resumed(page, console):
    go(page, "group")
    button(page, "Halt trading").tap()
    button(page, "Halt").tap()
    expect(page.locator("#banners")).to_contain_text("halted by hal")
    assert console.advise().json()["state"] == "denied"
    button(page, "Resume trading").tap()
    button(page, "Resume").tap()
    expect(page.locator("#condition")).to_have_text("Trading")


def test_html_and_formulas_from_a_user_or_the_broker_are_shown_and_exported_as_text(
    page, rig, console, broker
):
    fill_in(page, HTML)
    button(page, "Review buy").tap()
    expect(page.locator("#ticket-error")).to_contain_text(HTML.upper())
    quantity = console.advise(symbol="HOSTILE").json()["quantity"]
    foreign = {37: "F1", 11: "theirs", 17: fresh_name(), 150: 0, 39: 0, 55: "=1+1<B>X</B>", 54: 1}
    broker.send(console.ready()["queen"], "8", foreign | {38: 77, 14: 0, 151: 77, 6: 0})
    go(page, "orders")
    expect(row(page, quantity)).to_contain_text(HOSTILE_REASON)
    expect(row(page, 77)).to_contain_text(foreign[55])
    assert page.locator("main img[src=x], #orders b b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    with page.expect_download() as download:
        button(page, "Export CSV").tap()
    cells = {cell for line in csv.reader(download.value.path().read_text().splitlines()) for cell in line}
    assert {f"'{HOSTILE_REASON}", f"'{foreign[55]}"} <= cells
    assert not any(cell.startswith("=") for cell in cells)
    assert rig.run("m1", "resume").returncode == 0


def test_amounts_are_exact_in_the_page(page):
    found = page.evaluate("""import("/decimal.js").then((d) => [
        d.product("0.1", "3"), d.money("1.005"), d.money("-0.004"), d.signedMoney("-1234567.895"),
        d.money(d.product("999999999.99999999", "999999999")), d.price("0.00274510"),
        ...["1,000", "1,5", ".5", "007", "0", "1e3", "-1"].map(d.typed)])""")
    assert found[:6] == ["0.3", "1.01", "0.00", "−1,234,567.90", "999,999,998,999,999,990.00", "0.0027451"]
    assert found[6:] == [None, "1.5", "0.5", "7", None, None, None]


def test_typed_code_pairs_a_second_device_and_revoking_it_clears_its_screen(browser, console):
    page, name = open_page(browser), fresh_name()
    page.goto(console.url)
    for code, shown in [
        ("AAAA-AAAA-AAAA", "This code is wrong, used or expired."),
        (console.keyring.issue_code(name), ""),
    ]:
        page.get_by_label("Pairing code").fill(code.lower())
        button(page, "Pair").tap()
        expect(page.locator("#pair-error")).to_have_text(shown)
    expect(row(page, console.advise().json()["quantity"])).to_be_attached()
    console.keyring.revoke(name)
    expect(page.get_by_label("Pairing code")).to_be_visible()
    assert page.locator("#orders li, #holdings li, #roster li").count() == 0
    page.context.close()
