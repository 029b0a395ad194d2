"""The page in Chromium, on the running demo."""

import re

import pytest
from playwright.sync_api import expect

from tests.support.broker import wait_for
from tests.support.web import ask, serving


@pytest.fixture(scope="module")
def url(browser):
    with serving("demo", "--speed", 180) as url:
        yield url


def panel(page, heading):
    return page.locator(".panel", has=page.get_by_role("heading", name=heading, exact=True))


def follow_incident(page, url, kind):
    """Click the latest warning of a kind that has ended, on the overview, and give it."""

    def ended():
        found = ask(url, "incidents", status="resolved", severity="warning")["incidents"]
        return [one for one in found if one["kind"] == kind]

    incident = wait_for(ended, kind, seconds=240)[0]
    page.get_by_role("link", name="Overview").click()
    page.locator(f'a.incident[href*="{incident["incident"]}"]').click()
    expect(page.locator("h1")).to_have_text(incident["site"])
    expect(page.locator(".now")).to_contain_text(incident["summary"])
    assert f"time={incident['started']}&" in page.url
    return incident


def lit_links(page):
    return page.locator('.link[data-lit="alarmed"]')


def click_inside(page, chart, across, down):
    box = chart.locator(".hm image").bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + down * box["height"])
    expect(chart.locator(".hovertext")).to_be_visible()
    page.mouse.down()
    page.mouse.up()


def test_a_surge_appears_and_can_be_followed_to_its_path_and_its_end(page, url):
    page.goto(url)
    expect(page.locator(".sites .state")).to_have_text(["Live"] * 5)
    known = {one["incident"] for one in ask(url, "incidents")["incidents"]}

    def fresh():
        found = ask(url, "incidents", site="core")["incidents"]
        return [one for one in found if one["incident"] not in known and "score" in one["details"]]

    surge = wait_for(fresh, "a surge")[0]
    page.locator(f'a.incident[href*="{surge["incident"]}"]').click()
    expect(page.locator(".now")).to_contain_text(surge["summary"])
    history = panel(page, f"Flow {surge['subject']}")
    expect(history.locator(".legendtext")).to_contain_text(["Warning"])
    assert {link.get_attribute("data-key") for link in lit_links(page).all()} == set(surge["details"]["links"])
    expect(page.locator(".now")).to_contain_text("resolved after")

    page.get_by_role("link", name="Links").click()
    # A flow can have the name of a link, so its row must be gone first.
    expect(page.get_by_role("columnheader", name="Load", exact=True)).to_be_visible()
    page.get_by_role("rowheader").filter(has_text=surge["details"]["links"][0]).click()
    expect(panel(page, f"Link {surge['details']['links'][0]}").locator(".legendtext")).to_contain_text(["Observed"])
    page.get_by_role("button", name="Go to now").click()
    expect(page.get_by_role("button", name="Following")).to_be_visible()
    moment = page.locator(".timeline time")
    expect(moment).not_to_have_text(moment.inner_text())


def test_the_other_kinds_show_their_incidents(page, url):
    page.goto(url)
    slow = follow_incident(page, url, "slow_link")
    expect(panel(page, f"Link {slow['subject']}").locator(".legendtext")).to_contain_text(["Warning"])
    assert slow["subject"] in {link.get_attribute("data-key") for link in lit_links(page).all()}
    matrix = panel(page, "Round-trip time")
    expect(matrix).to_contain_text(re.compile(r"\d+% of pairs probed"))
    hosts = ask(url, "map", site="mesh", map="latency")["rows"]
    click_inside(page, matrix, 0.98, 0.02)
    expect(panel(page, f"{hosts[0]} to {hosts[-1]}").locator(".legendtext")).to_contain_text(["Estimate"])
    page.get_by_role("link", name="Change", exact=True).click()
    expect(matrix).to_contain_text("Change since")

    follow_incident(page, url, "obstruction")
    expect(panel(page, "Change in loss").locator(".annotation-text")).to_have_text(["Obstruction"])
    click_inside(page, panel(page, "Loss field"), 0.14, 0.83)
    expect(panel(page, "Channel gain")).to_contain_text("from (2.25, 1.75)")
    expect(panel(page, "Channel gain").locator(".cbtitle")).to_have_text("dBm")

    follow_incident(page, url, "emitter")
    expect(panel(page, "Emitters").locator(".annotation-text")).to_contain_text(["Emitter"])

    change = follow_incident(page, url, "coefficient_change")
    expect(panel(page, "Coefficients over time").locator(".legendtext")).to_contain_text([change["subject"]])


def test_every_view_fits_a_narrow_dark_window(page, url):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(url)
    for name in ("core", "mesh", "hall", "cpu", "peering", "Overview"):
        page.get_by_role("navigation").get_by_text(name, exact=True).click()
        expect(page.locator("h1")).to_have_text(re.compile("firing|quiet") if name == "Overview" else name)
        expect(page.locator(".canvas:not(.js-plotly-plot)")).to_have_count(0)
        expect(page.get_by_role("alert")).to_be_empty()
        assert page.evaluate("document.documentElement.scrollWidth") == 360
