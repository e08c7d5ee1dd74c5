"""Sites that are not run from here: an archive's, and imported ones."""

import re
import time

from daq.config.services import ConsoleSettings
from daq.console.context import Console
from daq.store.database import open_database, open_read_only
from daq.store.schema import sites
from tests.commands import command, site_folder
from tests.daq.console.sample_site import CONTROLS, PAGES, store_five_days
from tests.daq.console.user import user_of
from tests.sites import LOCATION, count, other_site_of, rows

ENTRY_FORMS = ("/maintenance", "/exclusions/new")


def of_site(site, path):
    return f"{path}{'&' if '?' in path else '?'}site={site}"


def test_an_archive_is_served_read_only_with_a_choice_of_site(postgresql_url, tmp_path):
    with open_database(postgresql_url) as database:
        other_site_of(database, name="Empty", latitude=10)
        store_five_days(other_site_of(database))
        with database.write() as connection:
            connection.execute(sites.update().values(synced_at=time.time() - 3 * 3600))
    with open_read_only(postgresql_url) as archive:
        user = user_of(Console(tmp_path, archive, time.time, ConsoleSettings()))
        assert user.get("/", 302).location == "/sites"
        assert 'href="/?site=Empty"' in user.get("/sites").text
        for path in {*PAGES, "/curves/1"} - {"/sites", *ENTRY_FORMS}:
            page = user.get(of_site("Cocoa", path)).text
            links = re.findall(r'<a [^>]*href="(/[^"]*)"', page)
            assert all("site=Cocoa" in link or link == "/sites" for link in links), path
            assert 'method="post"' not in page and "/exclusions/new" not in page
            assert not any(path.partition("?")[0] in page for path in CONTROLS)
        report = user.read("/qa/2011-03-22?site=Cocoa")
        assert "22 of 36 curves released" in report and "code" not in report.lower()
        page = user.read("/?site=Empty")
        assert "No curve yet" in page and "Last synced 3 h ago" in page
        user.get("/curves/1?site=Empty", 404)
        assert "at the site's own console" in user.read(of_site("Cocoa", ENTRY_FORMS[1]), 403)
        user.client.set_cookie("pvbed-token", "0" * 64)
        for path in (*ENTRY_FORMS, *CONTROLS, "/alarm", "/exclusions/1/end"):
            refusal = user.client.post(of_site("Cocoa", path), data={"token": "0" * 64})
            assert refusal.status_code == 403 and "own console" in refusal.text
        query = "name=A&kind=curves&first=2011-03-21&last=2011-03-21&site=Cocoa"
        assert user.get(f"/module/download?{query}").text.count("\n") == 12
        assert 'site="Cocoa",instrument="cr1000"' in user.get("/metrics").text
        assert user.get("/healthz").json == {"console": "ok", "acquisition": None}
        assert count(archive, "exclusions") == 0


def test_an_imported_site_is_served_beside_the_local_one(site, tmp_path):
    command(site.folder, "export", "--module", "A")
    with site_folder(tmp_path, site=LOCATION | {"name": "Home", "latitude": 40}) as local:
        command(tmp_path, "import", site.folder / "export" / "Cocoa_A.csv")
        user = user_of(local)
        assert "Home Other sites" in user.read("/")
        for path in set(PAGES) - set(ENTRY_FORMS):
            user.get(of_site("Cocoa", path))
        assert "2011-03-22: Published" in user.get("/qa?site=Cocoa&month=2011-03").text
        assert "11 curves on 2011-03-25" in user.read("/module?name=A&site=Cocoa")
        curve = rows(local.database, "curves")[0]
        assert f"Pmp {curve.p_mp:.2f} W" in user.read(f"/curves/{curve.curve_id}?site=Cocoa")
