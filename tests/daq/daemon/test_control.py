"""The control channel, with handlers that the tests provide."""

import json
import os
import stat
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from daq.core.errors import FieldError, PvbedError
from daq.daemon import control
from daq.daemon.control import MOST_AT_ONCE, answering_requests
from daq.ops.control import LARGEST_REQUEST, NoAnswerError, ask_daemon
from daq.store.daemon_lock import hold_daemon_lock
from tests.processes import eventually

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes or files")


class Handlers:
    def __init__(self):
        self.done, self.release = [], threading.Event()

    def find(self, instrument, command):
        return getattr(self, command)

    def echo(self, arguments):
        self.done.append(arguments)
        return arguments

    def stick(self, arguments):
        self.done.append(arguments)
        self.release.wait(60)
        return {}

    def refuse(self, arguments):
        raise FieldError("voltage", "It is too high.")

    def crash(self, arguments):
        return {"answer": object()}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(control, "POLL_INTERVAL", 0.01)
    with hold_daemon_lock(tmp_path):
        yield tmp_path


@contextmanager
def serving(folder):
    handlers = Handlers()
    with answering_requests(folder, handlers.find):
        yield handlers
        handlers.release.set()


def ask(folder, command="echo", timeout=60, instrument="", **arguments):
    return ask_daemon(folder, command, arguments, instrument=instrument, timeout=timeout)


def request(deadline):
    return json.dumps({"command": "echo", "instrument": "", "arguments": {}, "deadline": deadline})


def test_an_answer_or_an_error_comes_back_and_nothing_is_left(folder):
    with serving(folder):
        assert ask(folder, reason="Zo\u00eb's\n<b>") == {"reason": "Zo\u00eb's\n<b>"}
        with pytest.raises(FieldError, match="It is too high") as refusal:
            ask(folder, "refuse")
        assert refusal.value.field == "voltage"
        with pytest.raises(PvbedError, match="A fault in pvbed"):
            ask(folder, "crash")
        with pytest.raises(PvbedError, match="too large"):
            ask(folder, text="x" * LARGEST_REQUEST)
    assert not (folder / "control").exists()


def test_without_a_daemon_the_sender_is_told_at_once(tmp_path):
    with pytest.raises(NoAnswerError, match=r"is not running\. Nothing was done"):
        ask(tmp_path, timeout=3600)


def test_a_request_that_was_given_up_or_left_behind_is_never_carried_out(folder):
    (folder / "control").mkdir()
    with pytest.raises(NoAnswerError, match="Nothing was done") as silence:
        ask(folder, timeout=0.05)
    assert (silence.value.was_begun, list((folder / "control").iterdir())) == (False, [])
    (folder / "control" / "before.request").write_text(request(time.time() + 3600))
    with serving(folder) as handlers:
        (folder / "late").write_text(request(time.time() - 1))  # its sender was killed
        (folder / "late").rename(folder / "control" / "late.request")
        assert ask(folder, n=1) == {"n": 1}
        eventually((folder / "control" / "late.reply").exists)
    assert handlers.done == [{"n": 1}]


def test_a_sender_that_waits_through_the_start_is_answered_once(folder):
    (folder / "control").mkdir()
    with ThreadPoolExecutor() as senders:
        asked = senders.submit(ask, folder, n=1)
        eventually(lambda: list(folder.glob("control/*.request")))
        with serving(folder) as handlers:
            assert asked.result() == {"n": 1}
    assert handlers.done == [{"n": 1}]


def test_stuck_requests_are_limited_and_hold_up_no_other_instrument(folder):
    with ThreadPoolExecutor(MOST_AT_ONCE) as senders, serving(folder) as handlers:
        stuck = [senders.submit(ask, folder, "stick", 2, "rack") for _ in range(MOST_AT_ONCE)]
        eventually(lambda: len(handlers.done) == MOST_AT_ONCE)
        with pytest.raises(PvbedError, match="rack is busy"):
            ask(folder, instrument="rack")
        assert ask(folder, instrument="boards", n=1) == {"n": 1}
        assert [future.exception().was_begun for future in stuck] == [True] * MOST_AT_ONCE


@posix
def test_garbled_requests_and_a_flood_are_cleared_away(folder, monkeypatch, caplog):
    requests = folder / "control"
    with serving(folder) as handlers:
        os.mkfifo(requests / "pipe.request")
        (requests / "folder.request").mkdir()
        (folder / "valid").write_text(request(time.time() + 3600))
        (requests / "link.request").symlink_to(folder / "valid")
        contents = [b"\xff\x00", b"[]", b"[" * 100_000, b" " * (LARGEST_REQUEST + 1)]
        for number, content in enumerate([*contents, *[b"{}"] * 300]):
            (requests / f"{number}.request").write_bytes(content)
        assert ask(folder, n=1) == {"n": 1}
        monkeypatch.setattr(control, "KEPT_FOR", 0.0)
        eventually(lambda: not list(requests.iterdir()))
    assert handlers.done == [{"n": 1}]
    assert "could not be read, and was dropped" in caplog.text
    assert len(caplog.records) < 4


@posix
def test_the_folder_has_the_permissions_of_the_sites_and_is_made_again(folder):
    def access():
        found = (folder / "control").stat()
        return stat.S_IMODE(found.st_mode), found.st_uid, found.st_gid

    owner = (os.getuid(), os.getgid()) if os.getuid() else (4321, 4322)
    os.chown(folder, *owner)
    folder.chmod(0o770)
    with serving(folder):
        assert access() == (0o770, *owner)
        (folder / "control" / "x.request").touch()
        eventually((reply := folder / "control" / "x.reply").exists)
        assert (stat.S_IMODE(reply.stat().st_mode), reply.stat().st_uid) == (0o660, owner[0])
        folder.chmod(0o750)
        eventually(lambda: access() == (0o750, *owner))
        (folder / "control").rename(folder / "moved")
        assert ask(folder, n=1) == {"n": 1}
