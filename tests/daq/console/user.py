"""A user of the console who needs no browser."""

import html
import re
from dataclasses import dataclass

from daq.config.services import ConsoleSettings
from daq.console.app import make_app
from daq.console.context import Console


def text_of(response):
    """Return a page's text as one reads it."""
    page = re.sub(r"(?s)<head>.*?</head>|<svg.*?</svg>|<[^>]*>", " ", response.text)
    return " ".join(html.unescape(page).split())


def error_beside(response, name):
    """Return the error shown beside a field, if there is one."""
    match = re.search(rf'id="{name}-error">.*?</span><span>(.*?)</span>', response.text)
    return html.unescape(match[1]) if match else None


@dataclass
class ConsoleUser:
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


def user_of(served, **settings):
    """Return a user of a Console, or of a Site's console."""
    if not isinstance(served, Console):
        served = Console.of(served, ConsoleSettings(**settings))
    return ConsoleUser(make_app(served).test_client())
