"""The control room in headless Chromium."""

import os
import shutil

import pytest
from conftest import PATIENCE_S, SCENARIO
from playwright.sync_api import expect, sync_playwright
from room import Room

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    found = os.environ.get("CHROMIUM") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    assert found, "these tests need Chromium; install it, or set CHROMIUM to its path"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=found, args=QUIET)


@pytest.fixture
def errors():
    """The page's console errors and exceptions. A test takes out those that it expects."""
    errors = []
    yield errors
    assert errors == []


@pytest.fixture
def page(browser, errors, lab):
    with browser.new_context(viewport={"width": 1366, "height": 768}) as context:
        page = context.new_page()
        page.set_default_timeout(1000 * PATIENCE_S)
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda one: "//127.0.0.1:" in one.url or errors.append(f"it asks for {one.url}"))
        yield page


def forgive(errors, *words):
    """Chromium itself logs each request that fails, and a page cannot prevent that."""
    errors[:] = [error for error in errors if not any(word in error for word in words)]


def reading(page, quantity):
    return page.locator(f"#device [data-quantity={quantity}]")


def choose(page, device):
    page.fill("#find-device", device)
    page.press("#find-device", "Enter")
    expect(page.locator("#device h2")).to_have_text(device)


def test_values_move_a_setpoint_is_followed_and_the_page_comes_back_after_a_stop(lab, page, errors):
    room = Room(lab, ". --pace realtime --out run")
    page.goto(room.url)
    expect(page.locator("#state")).to_have_text("running")
    page.locator("#diagram [data-device=store]").first.click()
    expect(reading(page, "p_kw")).to_have_text("300")
    for moving in (page.locator("#clock"), reading(page, "soc_pct")):
        expect(moving).not_to_have_text(moving.inner_text())
    expect(page.locator("#dispatch .trace").first).to_be_attached()

    page.fill("[data-command=p_set_kw] input", "120")
    page.press("[data-command=p_set_kw] input", "Enter")
    expect(reading(page, "p_kw")).to_have_text("120")
    expect(page.locator("#events")).to_contain_text("store.p_set_kw = 120")
    assert errors == []

    page.click("#estop")
    expect(page.locator("#banner")).to_contain_text("emergency stop")
    expect(page.locator("body")).to_have_class("stale")
    lab.finish(room.process, 3)
    assert lab.trace()["store.p_kw"][-1] == pytest.approx(120)

    again = Room(lab, ". --pace realtime --out again", port=room.address)
    expect(page.locator("#state")).to_have_text("running")
    expect(reading(page, "p_kw")).to_have_text("300")
    expect(page.locator("#banner")).to_be_hidden()

    again.process.kill()
    expect(page.locator("#state")).to_have_text("offline")
    expect(page.locator("#pause")).to_be_disabled()
    page.close()
    forgive(errors, "net::ERR_CONNECTION_", "net::ERR_EMPTY_RESPONSE")


def test_an_operator_steps_takes_over_opens_a_breaker_and_injects_a_fault(lab, page):
    room = Room(lab, "lab-bench --bench loopback --set ems.method=mpc --paused --pace 10x --out run")
    page.goto(room.url)
    expect(page.locator("#state")).to_have_text("paused")
    page.click("#step")
    expect(page.locator("#clock")).to_have_text("00:00:01")
    page.click("#step-cycle")
    expect(page.locator("#clock")).to_have_text("00:05:01")
    for panel, text in [("cycle", "optimal"), ("links", "battery"), ("expectations", "voltage")]:
        expect(page.locator(f"#{panel}")).to_contain_text(text)

    choose(page, "battery")
    expect(page.locator("[data-command=p_set_kw] input")).to_be_disabled()
    page.get_by_role("button", name="Take to manual").click()
    expect(page.locator("[data-command=p_set_kw] input")).to_be_enabled()
    page.get_by_role("button", name="Trip", exact=True).click()
    choose(page, "tie")
    page.get_by_role("button", name="Open", exact=True).click()
    page.select_option("#pace", "realtime")
    page.click("#pause")
    expect(reading(page, "closed")).to_have_text("0")
    assert (room.value("battery.online"), room.get("run")["pace"]) == (0, "realtime")

    page.fill("#find-signal", "lab.v*_pu")
    page.press("#find-signal", "Enter")
    expect(page.locator("#chosen-legend")).to_contain_text("lab.va_pu")
    expect(page.locator("#chosen .trace").first).to_be_attached()


@pytest.mark.parametrize("scenario", ["cigre-mv", "hybrid-ac-dc", "godiba"])
def test_the_bundled_grids_are_drawn_with_their_plans(lab, page, scenario):
    room = Room(lab, f"{scenario} --paused --out run")
    room.call("POST", "run/step")
    page.goto(room.url)
    expect(page.locator("#dispatch .trace").first).to_be_attached()
    drawn = set(
        page.eval_on_selector_all("#diagram [data-device]", "all => all.map(one => one.dataset.device)")
    )
    kinds = ("bus", "battery", "engine", "renewable", "line")
    assert {one["name"] for one in room.get("devices") if one["kind"] in kinds} <= drawn


def test_names_stay_text(lab, page):
    name = "<img src=x onerror=alert(1)>"
    lab.write("scenario.toml", SCENARIO.replace("battery.store", f"battery.'{name}'"))
    page.goto(Room(lab, ". --pace realtime --out run").url)
    expect(page.locator("#storage-legend")).to_contain_text(name)
    choose(page, name)
    page.get_by_role("button", name="Trip", exact=True).click()
    expect(page.locator("#events")).to_contain_text(f"trip of {name}")
    assert page.locator("img").count() == 0


def test_the_page_asks_for_a_token_and_shows_a_refusal(lab, page, errors):
    lab.write("tokens.toml", "format = 1\ntoken.viewer = { secret = '0123456789abcdef', read = ['*'] }")
    room = Room(lab, ". --pace realtime --tokens tokens.toml --out run")
    page.goto(room.url)
    page.fill("#token", "0123456789abcdef")
    page.press("#token", "Enter")
    expect(page.locator("#state")).to_have_text("running")
    page.click("#pause")
    expect(page.locator("#toast")).to_contain_text("no right to invoke")
    forgive(errors, "status of 401", "status of 403")
