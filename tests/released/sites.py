"""Unpacks the sites that commit ce210c2 wrote. See `0001/make_fixtures.py` for what they hold."""

import json
import re
import tarfile
from pathlib import Path

FIXTURES = Path(__file__).parent / "0001"
EDITED_SITE = FIXTURES.with_name("0001-edited") / "edited-site.tar.xz"


def expected(name):
    """Return the content of one of the fixtures' JSON files."""
    return json.loads((FIXTURES / f"{name}.json").read_text(encoding="utf-8"))


def unpack(archive, folder):
    """Write an archive's files into a folder, with today's time and the user's permissions."""
    with tarfile.open(archive) as opened:
        for member in filter(tarfile.TarInfo.isfile, opened):
            path = folder / member.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(opened.extractfile(member).read())


def set_ports(site, instruments, mail):
    """Point the small site's instruments and mail at ports that the test holds."""
    path = site / "site.toml"
    ports = {"20001": instruments, "20002": instruments, "20003": mail}
    text = re.sub(r"\b2000[123]\b", lambda found: str(ports[found[0]]), path.read_text("utf-8"))
    path.write_text(text, encoding="utf-8")
