"""Sites in folders of their own, and a way to compare a site with its copy."""

import socket
import sqlite3
import threading
from contextlib import closing, contextmanager, suppress
from datetime import timedelta

import sqlalchemy as sa

from daq.process.day import judge_day
from daq.store.archive.plan import SYNC_MODES
from daq.store.database import open_database
from daq.store.deployments import channel_id
from daq.store.relations import links, natural_key, of_site, read_rows
from daq.store.schema import metadata, sites
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import PowerMean
from tests.databases import empty_sqlite
from tests.sites import MIDNIGHT, MONDAY, site_of, store_day

TUESDAY, WEDNESDAY = MONDAY + timedelta(1), MONDAY + timedelta(2)
SITE_TOML = """\
[site]
name = "Cocoa"
state = "FL"
latitude = 28.39
longitude = -80.46
elevation = 12
utc_offset = -5
tilt = 28.5
"""


@contextmanager
def site_in(folder, url=None, now=MIDNIGHT, **tables):
    folder.mkdir(exist_ok=True)
    archive = f'[archive]\nurl = "{url}"\n' if url else ""
    (folder / "site.toml").write_text(f"{SITE_TOML}[backup]\nkeep_free_gb = 0\n{archive}")
    tables = {"backup": {"keep_free_gb": 0}} | ({"archive": {"url": url}} if url else {}) | tables
    with open_database(empty_sqlite(folder), durable=False) as database:
        yield site_of(database, now, folder, **tables)


def measure(site, day=MONDAY, **options):
    """A judged day, with rows in every measured table."""
    store_day(site, day, **options)
    noon = site.location.start_of(day) + 43200
    with site.database.write() as connection:
        channel = channel_id(connection, site.site_id, "mt5", 1)
        mean = PowerMean(
            samples=20, p_mp=120.0, v_mp=32.0, i_mp=3.75, poa_global=800.0, temp_module=30.0
        )
        add_power_means(
            connection, site.site_id, site.location, [TimedPower(channel, noon, 300, mean)]
        )
    judge_day(site, day)


def tamper(site, statement):
    """As someone would with the sqlite3 shell, which does not hold foreign keys."""
    with closing(sqlite3.connect(site.database.name)) as connection:
        connection.executescript(statement)


def content(database, name="Cocoa", only=SYNC_MODES):
    """Every copied row of a site, with natural keys in the place of ids."""
    with database.read() as connection:
        site_id = connection.scalar(sa.select(sites.c.id).filter_by(name=name))
        keys, found = {sites: {site_id: "site"}}, {}
        for table in metadata.sorted_tables:
            if table.name not in SYNC_MODES:
                continue
            rows = read_rows(connection, table.select().where(of_site(table, site_id)))
            for row in rows:
                row |= {c: keys[parent].get(row[c]) for c, parent in links(table).items()}
            if "id" in table.c:
                keys[table] = {r.pop("id"): [r[c] for c in natural_key(table)] for r in rows}
            if table.name in only:
                found[table.name] = sorted(map(repr, rows))
    return found


class Relay:
    """A TCP link on loopback that counts its bytes, and can fail after a number of them."""

    def __init__(self, url):
        self.target = sa.make_url(url)
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.url = str(self.target.set(port=self.listener.getsockname()[1]))
        self.passed, self.limit, self.hangs = 0, float("inf"), False
        self.sockets = []

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for end in (self.listener, *self.sockets):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
            end.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                near = self.listener.accept()[0]
                far = socket.create_connection((self.target.host, self.target.port))
                self.sockets += near, far
                for ends in ((near, far), (far, near)):
                    ends[0].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        with suppress(OSError):
            while data := source.recv(16384):
                self.passed += len(data)
                if self.passed <= self.limit:
                    sink.sendall(data)
                elif not self.hangs:
                    break
        for end in (source, sink):
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)
