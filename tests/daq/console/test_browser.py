"""The console as its users meet it, in Chromium."""

import csv
import re

import pytest
from playwright.sync_api import expect

from daq.config.services import ConsoleSettings
from daq.console.context import Console
from daq.console.password import store_password
from daq.console.serving import serving
from daq.store.daemon_lock import hold_daemon_lock
from daq.store.maintenance import read_entries
from tests.browser import SIZES, chromium, tab
from tests.commands import command
from tests.daq.console.sample_site import CONTROLS, DAYS, PAGES
from tests.sites import rows


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


def console_of(site):
    return serving(Console.of(site, ConsoleSettings(port=0)))


@pytest.fixture
def url(site):
    with console_of(site) as address:
        yield address


def logged(site):
    with site.database.read() as connection:
        return [entry.visit for entry in read_entries(connection, site.site_id)]


@pytest.mark.parametrize("size", SIZES)
def test_a_days_maintenance_reaches_the_export(browser, url, site, size):
    with tab(browser, url, size, java_script_enabled=size == "desktop") as page:
        page.goto("/")
        page.get_by_role("link", name="Log a visit").click()
        page.get_by_label("Initials").fill("JP")
        page.get_by_label("Day", exact=True).fill("2011-03-21")
        page.get_by_label("Begin").fill("07:05")
        page.get_by_label("End", exact=True).fill("06:12")
        page.get_by_label("Partly cloudy").check()
        page.get_by_label("Light", exact=True).check()
        page.get_by_role("button", name="Save the visit").click()

        end = page.get_by_label("End", exact=True)
        expect(end).to_have_accessible_description("The visit ends before it starts.")
        expect(page.get_by_label("Partly cloudy")).to_be_checked()
        end.fill("07:12")
        page.get_by_role("button", name="Save the visit").click()
        expect(page.get_by_role("row", name="Soiling or snow")).to_contain_text("LS")

        page.goto("/module/download?name=A&day=2011-03-21")
        page.get_by_label("What", exact=True).select_option("nrel")
        with page.expect_download() as download:
            page.get_by_role("button", name="Download").click()
        downloaded = download.value.path().read_bytes()

    command(site.folder, "export", "--module", "A", "--to", DAYS[0])
    assert downloaded == (site.folder / "export" / "Cocoa_A.csv").read_bytes()
    curves = list(csv.reader(downloaded.decode().splitlines()))[3:]
    assert len(curves) == 11
    assert {(curve[38], curve[39]) for curve in curves} == {("07:05", "07:12")}


@pytest.mark.parametrize("size", SIZES)
def test_an_excluded_day_leaves_released_curves_and_comes_back(browser, url, site, size):
    def released():
        return {curve.day for curve in rows(site.database, "released_curves")}

    assert released() == set(DAYS)
    with tab(browser, url, size, java_script_enabled=size == "phone") as page:
        page.goto("/qa")
        page.get_by_role("link", name="2011-03-23:").click()
        page.get_by_role("link", name="Exclude…").click()
        page.get_by_label("Your name").fill("Ada")
        page.get_by_label("Reason").fill("A crane shaded the rack")
        page.get_by_role("button", name="Exclude it").click()
        expect(page.get_by_text("2011-03-23 was judged again.")).to_be_visible()
        assert released() == set(DAYS) - {DAYS[2]}

        page.get_by_role("link", name="Calendar").click()
        page.get_by_role("link", name="2011-03-23: Excluded").click()
        page.get_by_role("link", name="Restore").click()
        page.get_by_label("Reason").fill("It was the other rack")
        page.get_by_role("button", name="Restore it").click()
        expect(page.get_by_text("Exclusion 1 is undone")).to_be_visible()
    assert released() == set(DAYS)


def test_an_ordinary_day_is_three_taps_on_one_screen_and_works_by_keyboard(browser, url, site):
    store_password(site.folder, "sunny side up")
    with tab(browser, url, "phone") as page:
        page.goto("/maintenance")
        page.get_by_label("password").fill("sunny side up")
        page.keyboard.press("Enter")
        page.get_by_label("Initials").fill("JP")
        page.get_by_label("Clear").focus()
        for key in ("ArrowRight", "ArrowRight", "Tab", "Space", "Enter"):
            page.keyboard.press(key)
        expect(page.get_by_text("Entry 1 is saved")).to_be_visible()

        page.goto("/maintenance")
        site.clock.now += 86400  # with the form left open in a pocket
        page.evaluate(
            "Date.now = () => 4e12; document.dispatchEvent(new Event('visibilitychange'))"
        )
        expect(page.get_by_label("Day", exact=True)).to_have_value("2011-03-27")
        taps = page.get_by_label("Clear"), page.get_by_label("None"), page.get_by_text("Save the")
        for target in taps:
            expect(target).to_be_in_viewport()
            assert target.bounding_box()["height"] >= 44
        for target in taps:
            target.click()
        expect(page.get_by_text("Entry 2 is saved")).to_be_visible()
    first, second = logged(site)
    assert (first.sky, first.conditions["shading-ball"]) == ("overcast", "too-cloudy")
    assert (second.initials, second.end_time, len(second.conditions)) == ("JP", site.clock(), 11)
    assert set(second.conditions.values()) == {"good"}


def test_every_page_fits_a_phone_and_labels_its_fields(browser, url):
    unlabelled = """[...document.querySelectorAll('input:not([type=hidden]), select, textarea')]
        .filter(field => !field.labels.length && !field.ariaLabel).length"""
    with tab(browser, url, "phone") as page:
        for path in [*PAGES, *CONTROLS, "/curves/1"]:
            assert page.goto(path).status == 200
            assert page.evaluate("document.documentElement.scrollWidth") <= 360, path
            assert page.evaluate(unlabelled) == 0, path
        page.goto("/maintenance/sheet")
        assert len(re.findall(rb"/Type\s*/Page\b", page.pdf())) == 1


def test_now_refreshes_itself_and_says_when_it_cannot(browser, site):
    console = console_of(site)
    with tab(browser, console.__enter__(), "desktop") as page:
        try:
            page.clock.install()
            page.goto("/")
            expect(page.locator("h1")).to_have_text("Nothing is being measured")
            with hold_daemon_lock(site.folder):
                page.clock.run_for(20_000)
                expect(page.locator("h1")).to_have_text("Everything is working")
        finally:
            console.__exit__(None, None, None)
        expect(page.get_by_role("alert")).to_be_hidden()
        page.clock.run_for(20_000)
        expect(page.get_by_role("alert")).to_contain_text("The console does not answer")
