"""A site with five judged days, and a visitor who needs no browser."""

import html
import re
from dataclasses import dataclass
from datetime import timedelta

from daq.config.services import ConsoleSettings
from daq.console.app import make_app
from daq.console.context import Console
from daq.core.location import DAY
from daq.process.day import judge_day
from tests.sites import MIDNIGHT, MODULES, MONDAY, store_day, sweep_of

DAYS = [MONDAY + timedelta(n) for n in range(5)]
SATURDAY_NOON = MIDNIGHT + 5.5 * DAY
ODD = '<i>C</i> & "x"/..\\?'  # the third module's name
THREE = {"A": MODULES["A"] | {"gamma_mp": -0.4}, "B": MODULES["B"], ODD: MODULES["C"]}
PAGES = [
    *("/", "/sites", "/maintenance", "/maintenance/sheet?day=2011-03-21"),
    *("/qa", "/qa/2011-03-22", "/exclusions", "/exclusions/new", "/modules", "/module?name=A"),
    *("/module/history?name=A", "/module/model?name=A", "/module/download?name=A"),
]


def fill(site):
    """Each day's 9:00 curves are too dim. On Tuesday, B's thermocouple reads 90 C."""

    def sweep(channel, time):
        local = site.location.local(time)
        hot = channel == 2 and local.date() == DAYS[1]
        return sweep_of(10.0 if local.hour == 9 else 800.0, temp_module=90.0 if hot else 30.0)

    for day in DAYS:
        store_day(site, day, sweep)
        judge_day(site, day)


def text_of(response):
    """As one reads it."""
    page = re.sub(r"(?s)<head>.*?</head>|<svg.*?</svg>|<[^>]*>", " ", response.text)
    return " ".join(html.unescape(page).split())


def error_beside(response, name):
    found = re.search(rf'id="{name}-error">.*?</span><span>(.*?)</span>', response.text)
    return html.unescape(found[1]) if found else None


@dataclass
class Visitor:
    client: object

    def get(self, path, status=200, **options):
        response = self.client.get(path, buffered=True, **options)
        assert response.status_code == status, text_of(response)
        return response

    def read(self, path, status=200, **options):
        return text_of(self.get(path, status, **options))

    def token(self, path):
        return re.search('name="token" value="(.*?)"', self.get(path).text)[1]

    def submit(self, path, fields, status=200, **options):
        """Open the form, and send it with these fields. None leaves one out."""
        data = {k: v for k, v in ({"token": self.token(path)} | fields).items() if v is not None}
        response = self.client.post(path, data=data, follow_redirects=True, **options)
        assert response.status_code == status, text_of(response)
        return response


def visitor_of(served, **settings):
    """Of a Console, or of a Station's."""
    if not isinstance(served, Console):
        served = Console.of(served, ConsoleSettings(**settings))
    return Visitor(make_app(served).test_client())
