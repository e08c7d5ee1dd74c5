"""Controls access to the console: the Host header, CSRF tokens, and signing in."""

import hashlib
import hmac
import logging
import re
import secrets
import socket
from datetime import timedelta
from ipaddress import ip_address

from flask import (
    Blueprint,
    Flask,
    Response,
    abort,
    current_app,
    g,
    redirect,
    render_template,
    request,
    session,
    url_for,
)
from flask.typing import ResponseReturnValue

from daq.console.context import Console, console
from daq.console.forms import Form
from daq.console.password import PasswordThrottle, Throttled, stored_hash

log = logging.getLogger(__name__)
routes = Blueprint("access", __name__)

SIGNED_IN_FOR = timedelta(30)  # since the last visit
_NEED_NO_PASSWORD = ("static", "access.sign_in", "monitoring.healthz")
_TOKEN_COOKIE = "pvbed-token"
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'self'; "
    "frame-ancestors 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def protect(app: Flask, served: Console) -> None:
    """Add the checks. Raise PvbedError if other computers could get in without a password."""
    stored = stored_hash(served.folder, required=not served.settings.private)
    # From the salted hash, so that a phone stays signed in when the console restarts.
    app.secret_key = hashlib.sha256(stored.encode()).digest() if stored else secrets.token_bytes()
    # Browsers do not keep cookies apart by port, and one computer may run several sites.
    site_key = hashlib.sha256(bytes(served.folder.absolute())).hexdigest()[:8]
    app.config.update(
        SESSION_COOKIE_NAME=f"pvbed-{site_key}",
        SESSION_COOKIE_SAMESITE="Lax",
        PERMANENT_SESSION_LIFETIME=SIGNED_IN_FOR,
    )
    app.extensions["throttle"] = PasswordThrottle()
    app.add_template_global(form_token)
    app.register_blueprint(routes)


def form_token() -> str:
    """Return the CSRF token for a form. It is kept in a cookie, so it outlives a restart."""
    if "token" not in g:
        cookie = request.cookies.get(_TOKEN_COOKIE, "")
        g.token = cookie if re.fullmatch("[0-9a-f]{64}", cookie) else secrets.token_hex(32)
    return str(g.token)


@routes.before_app_request
def check_request() -> ResponseReturnValue | None:
    """Refuse an unknown host or a foreign form, and ask for the password if one is set."""
    if not _known_host(request.host):
        abort(
            400,
            "The console is not known by this name. Use the computer's address, or add the name "
            "to console.names in site.toml.",
        )
    if request.method == "POST" and request.endpoint:
        _check_origin()
    if request.endpoint in _NEED_NO_PASSWORD or not (stored := _password_hash()):
        return None
    if hmac.compare_digest(session.get("signed_in", ""), _session_proof(stored)):
        g.signed_in = True
        return None
    if request.endpoint == "monitoring.metrics":
        return _check_basic(stored)
    return redirect(url_for("access.sign_in", next=request.full_path.rstrip("?")), 303)


@routes.after_app_request
def add_headers(response: Response) -> Response:
    """Add the security headers, and the cookie of the CSRF token if a form needs it."""
    response.headers.update(_HEADERS)
    response.headers.setdefault("Cache-Control", "private, no-cache")
    if "token" in g:
        response.set_cookie(_TOKEN_COOKIE, g.token, SIGNED_IN_FOR, httponly=True, samesite="Lax")
    return response


@routes.route("/sign-in", methods=["GET", "POST"])
def sign_in() -> ResponseReturnValue:
    """Ask for the password, and then go on to the page that was requested."""
    target = request.args.get("next", "")
    onward = redirect(target if re.fullmatch(r"/(?!/)[!-\[\]-~]*", target) else "/", 303)
    if not (stored := _password_hash()):
        return onward
    form, status = Form({}), 200
    if request.method == "POST":
        try:
            if _check_password(stored, request.form.get("password", "")):
                session.permanent, session["signed_in"] = True, _session_proof(stored)
                return onward
            form.errors["password"], status = "That is not the password.", 403
        except Throttled as error:
            form.errors["password"], status = str(error), 429
    return render_template("sign_in.html", form=form), status


@routes.post("/sign-out")
def sign_out() -> ResponseReturnValue:
    """End the session."""
    session.clear()
    return redirect(url_for("access.sign_in"), 303)


def _password_hash() -> str | None:
    """Read the hash anew for each request, so that a new password applies at once."""
    return stored_hash(console().folder, required=not console().settings.private)


def _session_proof(stored: str) -> str:
    return hmac.new(stored.encode(), b"signed in", "sha256").hexdigest()


def _check_password(stored: str, guess: str) -> bool:
    throttle: PasswordThrottle = current_app.extensions["throttle"]
    if not (right := throttle.check(stored, guess, request.remote_addr or "")):
        log.warning("A wrong password came from %s", request.remote_addr)
    return right


def _check_basic(stored: str) -> ResponseReturnValue | None:
    credentials = request.authorization
    try:
        if credentials and credentials.password and _check_password(stored, credentials.password):
            return None
    except Throttled as error:
        return f"{error}\n", 429, {"Retry-After": str(error.seconds)}
    return "Give the console's password.\n", 401, {"WWW-Authenticate": 'Basic realm="pvbed"'}


def _name_in(host: str) -> str:
    return re.sub(r":\d+$", "", host).strip("[]").rstrip(".").lower()


def _known_host(host: str) -> bool:
    """Check the Host header: another web site can point its name at this computer."""
    name, settings = _name_in(host), console().settings
    try:
        return ip_address(name).is_loopback or not settings.private
    except ValueError:
        computer = socket.gethostname().lower()
        names = () if settings.private else (computer, f"{computer}.local", *settings.names)
        return name in ("localhost", *names)


def _check_origin() -> None:
    origin = request.headers.get("Origin", request.host).rpartition("://")[2]
    same_origin = origin == request.host or _name_in(origin) in console().settings.names
    sent = request.form.get("token", "").encode()
    if not (same_origin and hmac.compare_digest(sent, form_token().encode())):
        g.pop("token", None)  # a stranger's request must not replace the browser's token
        abort(
            403,
            "Nothing was stored: the form did not come from this console, or the browser keeps no "
            "cookies. Open the form again.",
        )
