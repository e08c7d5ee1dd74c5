import socket

import pytest

from daq.config.loader import parse_toml
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.ops.status import read_status
from daq.report.mail.message import compose
from daq.report.mail.outbox import Outbox, waiting_mail
from tests.commands import toml_value
from tests.sites import LOCATION, site_of
from tests.smtp import mail_settings, parse, plain, smtp_server


@pytest.fixture
def posting(sqlite, tmp_path):
    def post(mail, *subjects, **options):
        outbox = Outbox(site_of(sqlite, folder=tmp_path, mail=mail))
        for subject in subjects:
            outbox.site.clock.now += 1
            outbox.post(subject, compose(outbox.site, subject, subject, "Text"), **options)
        return outbox

    return post


def mail_error(outbox):
    return next((t.error for t in read_status(outbox.site).tasks if t.task == "mail"), None)


@pytest.mark.parametrize(("security", "password"), [("starttls", "s3cret"), ("tls", "pässwörd")])
def test_mail_goes_encrypted_and_with_a_login(posting, tmp_path, monkeypatch, security, password):
    with smtp_server(tmp_path, security, password) as inbox:
        outbox = posting(inbox.settings, "one", "two")
        monkeypatch.setenv("PVBED_TEST_PASSWORD", f"not {password}")
        with pytest.raises(PvbedError, match="the login was refused") as refusal:
            outbox.deliver()
        assert password not in str(refusal.value) + mail_error(outbox)
        monkeypatch.setenv("PVBED_TEST_PASSWORD", password)
        assert (outbox.deliver(), outbox.deliver()) == (2, 0)
    assert (inbox.subjects, mail_error(outbox)) == (["one", "two"], None)


@pytest.mark.parametrize(
    ("server", "settings", "message"),
    [
        ({"security": "starttls", "name": "other.example"}, {}, "certificate is not trusted"),
        ({"security": "tls"}, {"ca_file": None}, "certificate is not trusted"),
        ({"security": "none"}, {"security": "starttls"}, "STARTTLS extension not supported"),
        ({"security": "tls"}, {"ca_file": "absent.pem"}, "mail.ca_file"),
    ],
)
def test_nothing_goes_to_a_server_that_is_not_proven(posting, tmp_path, server, settings, message):
    with smtp_server(tmp_path, **server) as inbox, pytest.raises(PvbedError, match=message):
        posting(inbox.settings | settings, "one").deliver()
    assert (inbox.subjects, len(waiting_mail(tmp_path))) == ([], 1)


def test_mail_waits_for_the_server_and_shows_in_the_status(posting):
    settings = mail_settings()
    outbox = posting(settings, "one", "one")
    with pytest.raises(PvbedError, match=f"127.0.0.1:{settings['port']}"):
        outbox.retry()
    assert (read_status(outbox.site).mail_waiting, "mail.host" in mail_error(outbox)) == (
        1,
        True,
    )
    with smtp_server(port=settings["port"]) as inbox:
        assert not outbox.retry()
        outbox.site.clock.now += 15
        assert outbox.retry()
    assert (inbox.subjects, read_status(outbox.site).mail_waiting) == (["one"], 0)


def test_a_mute_server_is_given_up(posting):
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(PvbedError, match="timed"):
        posting(mail_settings(mute.getsockname()[1]) | {"timeout": "0.2s"}, "one").deliver()


def test_each_recipient_gets_it_once_though_one_address_is_wrong(posting):
    with smtp_server() as inbox:
        inbox.refuse = {"typo@example.org": "550 No such user", "DATA": "451 Later"}
        wrong = inbox.settings | {"to": ["a@example.org", "typo@example.org"]}
        with pytest.raises(PvbedError, match="451 Later"):
            posting(wrong, "one").deliver()
        del inbox.refuse["DATA"]
        for subjects in (["two"], []):
            with pytest.raises(PvbedError, match=r"typo@example.org \(550 No such user"):
                posting(wrong, *subjects).deliver()
        assert posting(inbox.settings | {"to": ["a@example.org", "b@example.org"]}).deliver() == 2
    assert [e.rcpt_tos for e in inbox.envelopes] == [["a@example.org"]] * 2 + [
        ["b@example.org"]
    ] * 2


def test_an_alarm_goes_out_though_it_cannot_be_written(posting, tmp_path):
    (tmp_path / "outbox").write_text("a file where the folder should be")
    with smtp_server() as inbox:
        with pytest.raises(OSError, match="outbox"):
            posting(inbox.settings, "report")
        assert posting(inbox.settings, "alarm", may_hold=True).deliver() == 1
    assert inbox.subjects == ["alarm"]


@pytest.mark.parametrize(
    "text", ["a\r\nBcc: x@example.org", "a\u2028b\x85c", "=?utf-8?q?a=0ABcc:_x?=", "Ünï " * 40]
)
def test_a_subject_stays_one_header(sqlite, text):
    raw = compose(site_of(sqlite), "name", text, f"{text}\n.\nFrom here")
    message = parse(raw)
    assert raw.isascii() and "Bcc" not in message and not message.defects
    assert message["Subject"] == " ".join(text.replace("=?", "= ?").split())
    assert plain(message).endswith(". From here")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"to": ["a@example.org\nBcc: b@example.org"]}, "mail.to.0"),
        ({"to": "a@example.org, b@example.org"}, "one plain address"),
        ({"user": "u", "password": "hunter2"}, "mail.password: keep it out of this file"),
        ({"user": "u"}, "both user and password"),
        ({"user": "u", "password": {"env": "P"}, "host": "example.org"}, "a login needs security"),
        ({"host": "smtp://example.org"}, "mail.host"),
    ],
)
def test_mail_settings_that_cannot_work_are_named(change, message):
    text = f"site = {toml_value(LOCATION)}\nmail = {toml_value(mail_settings(25) | change)}"
    with pytest.raises(PvbedError, match=message) as refusal:
        parse_toml(text, Settings, "site.toml")
    assert "hunter2" not in str(refusal.value)
