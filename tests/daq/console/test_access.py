import os

import pytest
from werkzeug.security import generate_password_hash

from daq.console.password import (
    PASSWORD_FILE,
    PasswordThrottle,
    Throttled,
    store_password,
    stored_hash,
)
from daq.core.errors import PvbedError
from tests.commands import command
from tests.daq.console.user import error_beside, user_of
from tests.sites import count

PASSWORD = "sunny side up ☀"
EXCLUSION = {"subject": "everything", "first_day": "2011-03-21", "by": "Ada", "reason": "Test"}


def sign_in(user, password=PASSWORD, status=200):
    return user.submit("/sign-in", {"password": password}, status)


@pytest.mark.parametrize("settings", [{"host": "0.0.0.0"}, {"names": ["roof.example.org"]}])
def test_what_others_could_reach_needs_a_password(site, settings):
    with pytest.raises(PvbedError, match="--set-password"):
        user_of(site, **settings)
    store_password(site.folder, PASSWORD)
    user = user_of(site, **settings)
    user.get("/", 303)
    (site.folder / PASSWORD_FILE).unlink()
    assert "needs a password" in user.read("/", 503)
    (site.folder / PASSWORD_FILE).write_text(PASSWORD, encoding="utf-8")
    assert "does not hold a password's hash" in user.read("/", 503)


def test_the_command_stores_only_a_hash(site):
    folder, path = site.folder, site.folder / PASSWORD_FILE
    assert "at least 10" in command(folder, "console", "--set-password", input="short\n", status=1)
    assert not path.exists()
    command(folder, "console", "--set-password", input=f"{PASSWORD}\r\n")
    assert path.read_text().startswith("scrypt:") and "sunny" not in path.read_text()
    assert os.name == "nt" or path.stat().st_mode & 0o077 == 0
    assert PasswordThrottle().check(stored_hash(folder, True), PASSWORD, "")
    assert "an address of this computer" in command(folder, "console", "--host", "roof", status=2)


def test_every_route_but_the_health_check_asks_for_the_password(site):
    store_password(site.folder, PASSWORD)
    user = user_of(site)
    token, answers = user.token("/sign-in"), {}
    for rule in user.client.application.url_map.iter_rules():
        path = rule.build({"number": 1, "text": "2011-03-21", "filename": "icon.svg"}, False)[1]
        for method in rule.methods & {"GET", "POST"}:
            data = EXCLUSION | {"token": token}
            with user.client.open(path, method=method, data=data) as response:
                if not (response.location or "").startswith("/sign-in"):
                    answers[method, path] = response.status_code
    assert answers == {
        **{("GET", path): 200 for path in ("/healthz", "/sign-in", "/static/icon.svg")},
        ("POST", "/sign-in"): 403,
        ("GET", "/metrics"): 401,
    }
    assert count(site.database, "exclusions") == 0
    user.get("/metrics", 401, auth=("prometheus", "wrong"))
    user.get("/metrics", auth=("prometheus", PASSWORD))


def test_a_sign_in_outlives_a_restart_but_not_a_new_password(site):
    store_password(site.folder, PASSWORD)
    user = user_of(site)
    page = user.submit("/sign-in?next=//elsewhere.example", {"password": PASSWORD})
    assert page.history[0].location == "/"
    user.client.application = user_of(site).client.application
    user.get("/qa")
    store_password(site.folder, "another password")
    user.get("/qa", 303)
    sign_in(user, "another password")
    user.client.post("/sign-out", data={"token": user.token("/qa")})
    user.get("/qa", 303)


def test_after_five_wrong_passwords_even_the_right_one_waits(site):
    store_password(site.folder, PASSWORD)
    user = user_of(site)
    for _ in range(5):
        assert error_beside(sign_in(user, "no", 403), "password") == "That is not the password."
    assert "Try again in" in error_beside(sign_in(user, status=429), "password")
    user.get("/metrics", 429, auth=("", PASSWORD))


def test_guesses_are_counted_by_address_and_in_all_and_are_forgotten():
    stored, now = generate_password_hash("right", "pbkdf2:sha256:1"), [0.0]
    throttle = PasswordThrottle(lambda: now[0])
    for number in range(50):
        assert throttle.check(stored, "right", "the operator's phone")
        assert not throttle.check(stored, "wrong", str(number // 5))
    now[0] = 299
    with pytest.raises(Throttled, match="in 1 second"):
        throttle.check(stored, "right", "another")
    now[0] = 300
    assert throttle.check(stored, "right", "0")


def test_the_host_header_is_checked(site, user):
    def accepted(user, *hosts):
        answers = (user.client.get("/healthz", headers={"Host": host}) for host in hosts)
        return [answer.status_code == 200 for answer in answers]

    assert all(accepted(user, "localhost:8080", "127.0.0.1:9", "[::1]:8080", "LOCALHOST."))
    assert not any(accepted(user, "other.example", "localhost.other.example", "192.0.2.1", "a b"))
    store_password(site.folder, PASSWORD)
    public = user_of(site, host="0.0.0.0", names=["Roof.example.org"])
    assert accepted(public, "192.0.2.1:8080", "roof.example.org", "other.example") == [1, 1, 0]


def test_a_form_needs_its_token_and_origin_and_has_a_size_limit(site, user):
    path = "/exclusions/new"
    assert user_of(site).client.post(path, data=EXCLUSION).status_code == 403
    for token in (None, "", "é", user_of(site).token(path)):
        user.submit(path, EXCLUSION | {"token": token}, 403)
    for origin in ("http://other.example", "http://localhost:81", "null"):
        user.submit(path, EXCLUSION, 403, headers={"Origin": origin})
    assert "too much text" in user.submit(path, EXCLUSION | {"reason": "x" * 300_000}, 413).text
    assert count(site.database, "exclusions") == 0

    token = user.token(path)
    user.client.application = user_of(site).client.application  # a restart
    longest = EXCLUSION | {"token": token, "reason": "🌞" * 10_000}
    user.submit(path, longest, headers={"Origin": "http://localhost"})
    assert count(site.database, "exclusions") == 1
