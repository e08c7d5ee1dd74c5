"""Sites that are not run from here: an archive's, and imported ones."""

import re
import time

from daq.config.services import ConsoleSettings
from daq.console.context import Console
from daq.store.database import open_database, open_read_only
from daq.store.schema import sites
from tests.commands import command, site_folder
from tests.daq.console.visiting import PAGES, fill, visitor_of
from tests.sites import LOCATION, count, rows, site_of

ENTERING = ("/maintenance", "/exclusions/new")


def at(site, path):
    return f"{path}{'&' if '?' in path else '?'}site={site}"


def test_an_archive_is_served_read_only_with_a_choice_of_site(postgresql_url, tmp_path):
    with open_database(postgresql_url) as database:
        site_of(database, site=LOCATION | {"name": "Empty", "latitude": 10})
        fill(site_of(database))
        with database.write() as connection:
            connection.execute(sites.update().values(synced_at=time.time() - 3.5 * 3600))
    with open_read_only(postgresql_url) as archive:
        visitor = visitor_of(Console(tmp_path, archive, time.time, ConsoleSettings()))
        assert visitor.get("/", 302).location == "/sites"
        assert 'href="/?site=Empty"' in visitor.get("/sites").text
        for path in {*PAGES, "/curves/1"} - {"/sites", *ENTERING}:
            page = visitor.get(at("Cocoa", path)).text
            links = re.findall(r'<a [^>]*href="(/[^"]*)"', page)
            assert all("site=Cocoa" in link or link == "/sites" for link in links), path
            assert 'method="post"' not in page and "/exclusions/new" not in page
        report = visitor.read("/qa/2011-03-22?site=Cocoa")
        assert "22 of 36 curves released" in report and "code" not in report.lower()
        page = visitor.read("/?site=Empty")
        assert "No curve yet" in page and "Last synced 3 h ago" in page
        visitor.get("/curves/1?site=Empty", 404)
        assert "at the site's own console" in visitor.read(at("Cocoa", ENTERING[1]), 403)
        visitor.client.set_cookie("pvbed-token", "0" * 64)
        for path in ENTERING:
            refusal = visitor.client.post(at("Cocoa", path), data={"token": "0" * 64})
            assert refusal.status_code == 403 and "own console" in refusal.text
        query = "name=A&kind=curves&first=2011-03-21&last=2011-03-21&site=Cocoa"
        assert visitor.get(f"/module/download?{query}").text.count("\n") == 12
        assert 'site="Cocoa",instrument="cr1000"' in visitor.get("/metrics").text
        assert visitor.get("/healthz").json == {"console": "ok", "acquisition": None}
        assert count(archive, "exclusions") == 0


def test_an_imported_site_stands_beside_the_consoles_own(site, tmp_path):
    command(site.folder, "export", "--module", "A")
    with site_folder(tmp_path, site=LOCATION | {"name": "Home", "latitude": 40}) as home:
        command(tmp_path, "import", site.folder / "export" / "Cocoa_A.csv")
        visitor = visitor_of(home)
        assert "Home Other sites" in visitor.read("/")
        for path in set(PAGES) - set(ENTERING):
            visitor.get(at("Cocoa", path))
        assert "2011-03-22: Published" in visitor.get("/qa?site=Cocoa&month=2011-03").text
        assert "11 curves on 2011-03-25" in visitor.read("/module?name=A&site=Cocoa")
        curve = rows(home.database, "curves")[0]
        assert f"Pmp {curve.p_mp:.2f} W" in visitor.read(f"/curves/{curve.curve_id}?site=Cocoa")
