"""An edit changes the lines that it must, however site.toml is laid out and saved."""

import os
import stat
import sys
import tomllib
from datetime import datetime

import pytest

from daq.config import editing
from daq.config.editing import edit_modules, encode_like, hold_settings_lock, replace_file
from daq.core.decoding import read_text
from daq.core.errors import PvbedError

DOWN = datetime.fromisoformat("2026-03-01 09:30:00.250")
EDITS = {"A": {"since": None, "until": DOWN}, "B": {"channel": 1}, "Né 1": {"channel": 2}}
MAIL = "\n# Who is told\n[mail]\nhost = 'a'\n"
NEW = '\n[modules."Né 1"]\nchannel = 2\n'
UNTIL = "until = 2026-03-01 09:30:00.250"
LAYOUTS = {
    "inline": (
        "[modules] # all\nA = { channel = 1, since = 2020-01-01, p_mp = 3e2 } # old\n"
        "B = {channel=2}\nC = { channel = 3, since = 2020-01-01 }\n",
        f"[modules] # all\nA = {{ channel = 1, p_mp = 3e2, {UNTIL} }} # old\n"
        'B = {channel=1}\nC = { channel = 3, since = 2020-01-01 }\n"Né 1" = { channel = 2 }\n',
    ),
    "headings": (
        "[modules.A] # old\nchannel = 1\nsince = 2020-01-01 # by crane\n\n# Lent\n[modules.B]\n"
        "channel = 2 # left\n[[modules.B.indoor]]\np_mp = 1\n",
        f"[modules.A] # old\nchannel = 1\n# by crane\n{UNTIL}\n\n# Lent\n[modules.B]\n"
        f"channel = 1 # left\n[[modules.B.indoor]]\np_mp = 1\n{NEW}",
    ),
    "dotted": (
        "[modules]\nA.channel = 1 # old\nB.channel = 2\nA.since = 2020-01-01 # by crane\n",
        f"[modules]\nA.channel = 1 # old\nA.{UNTIL}\nB.channel = 1\n# by crane\n{NEW}",
    ),
    "dotted from the top": (
        "modules.A.channel = 1\nmodules.B.channel = 2 # left\n",
        f"modules.A.channel = 1\nmodules.A.{UNTIL}\nmodules.B.channel = 1 # left\n{NEW}",
    ),
    "apart": (
        "[modules.A]\nchannel = 1\n[qa]\n[modules.B]\nchannel = 2\nnotes = '''\n[x]\n'''\n",
        f"[modules.A]\nchannel = 1\n{UNTIL}\n[qa]\n[modules.B]\nchannel = 1\n"
        f"notes = '''\n[x]\n'''\n{NEW}",
    ),
    "one line": (
        "modules = {A = {channel = 1}, B = {channel = 2}}\n",
        'modules = {A = { channel = 1, %s}, B = {channel = 1}, "Né 1" = { channel = 2 }}\n' % UNTIL,  # noqa: UP031
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_comments_order_and_layout_are_kept(layout):
    before, after = LAYOUTS[layout]
    assert edit_modules(before + MAIL, EDITS) == after + MAIL


@pytest.mark.parametrize("text", ["[site]\nname = 'a'", "[modules]\n[site]\n", "modules = {}\n"])
def test_a_first_module_may_have_any_text(text):
    name, keys = 'a.b" ] #', {"channel": 0, "notes": 'x"\n[mail]\\', "p_mp": 1e-7}
    expected = tomllib.loads(text) | {"modules": {name: keys}}
    assert tomllib.loads(edit_modules(text, {name: keys})) == expected


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        ("", "utf-8"),
        ("\ufeff", "utf-8"),
        ("", "cp1252"),
        ("\ufeff", "utf-16-le"),
        ("", "utf-16-be"),
    ],
)
def test_the_encoding_and_line_ends_are_kept(tmp_path, mark, encoding, line_end):
    before, after = (
        f"{mark}# 25 °C\n{text}".replace("\n", line_end).encode(encoding)
        for text in LAYOUTS["headings"]
    )
    (tmp_path / "site.toml").write_bytes(before)
    text = read_text(tmp_path / "site.toml")
    assert encode_like(before, text, edit_modules(text, EDITS)) == after


def test_a_name_outside_the_code_page_reads_back_and_odd_lines_keep_their_bytes(tmp_path):
    path, before = tmp_path / "site.toml", b"# \xb0C\n[modules]\r\nA = {channel=1}\r\n"
    path.write_bytes(before)
    text = read_text(path)
    path.write_bytes(encode_like(before, text, edit_modules(text, {"東": {"channel": 2}})))
    assert path.read_bytes().startswith(before)
    assert list(tomllib.loads(read_text(path))["modules"]) == ["A", "東"]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
def test_permissions_owner_and_a_link_are_kept(tmp_path):
    real, link = tmp_path / "real.toml", tmp_path / "site.toml"
    real.write_bytes(b"old")
    real.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(real, 1234, 4321)
    before = real.stat()
    link.symlink_to(real)
    replace_file(link, b"old", b"new")
    after = real.stat()
    assert (link.is_symlink(), real.read_bytes()) == (True, b"new")
    assert (stat.S_IMODE(after.st_mode), after.st_uid, after.st_gid) == (
        0o640,
        before.st_uid,
        before.st_gid,
    )


def test_what_an_editor_has_just_saved_is_not_overwritten(tmp_path):
    path = tmp_path / "site.toml"
    path.write_bytes(b"theirs")
    with pytest.raises(PvbedError, match="saved by someone else"):
        replace_file(path, b"old", b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"theirs"]


def test_the_wait_for_the_lock_ends(tmp_path, monkeypatch):
    monkeypatch.setattr(editing, "LOCK_TIMEOUT", 0.05)
    with (
        hold_settings_lock(tmp_path),
        pytest.raises(PvbedError, match="Someone else"),
        hold_settings_lock(tmp_path),
    ):
        pass
