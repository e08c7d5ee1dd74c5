"""Talks to the mail server."""

import base64
import smtplib
import ssl
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from daq.config.services import MailSettings
from daq.core.errors import PvbedError


class MailError(PvbedError):
    """Means that mail could not be sent, and is still in the outbox."""


@contextmanager
def session(settings: MailSettings, folder: Path) -> Iterator[smtplib.SMTP]:
    """Connect and log in, never falling back to plain text or to an unchecked certificate."""
    host, port = settings.server
    password = settings.password.read(folder) if settings.password else ""
    context = _tls_context(settings, folder)
    try:
        if settings.security == "tls":
            smtp: smtplib.SMTP = smtplib.SMTP_SSL(
                host, port, timeout=settings.timeout, context=context
            )
        else:
            smtp = smtplib.SMTP(host, port, timeout=settings.timeout)
        with closing(smtp):
            if settings.security == "starttls":
                smtp.starttls(context=context)
            if settings.user:
                _log_in(smtp, settings.user, password)
            yield smtp
            with suppress(OSError):  # every message has had its answer by now
                smtp.quit()
    except OSError as error:
        raise MailError(f"Mail server {host}:{port}: {_explain(error)}") from None


def send(smtp: smtplib.SMTP, sender: str, to: Sequence[str], message: bytes) -> dict[str, str]:
    """Send a message, and return the recipients who did not get it, with the server's answers."""
    try:
        refused = smtp.sendmail(sender, to, message)
    except smtplib.SMTPRecipientsRefused as error:
        # The server may have hung up before it heard of them all, and then none got it.
        answers = error.recipients
        refused = {name: answers.get(name) or next(iter(answers.values())) for name in to}
    except (smtplib.SMTPSenderRefused, smtplib.SMTPDataError) as error:
        return dict.fromkeys(to, _answer(error.smtp_code, error.smtp_error))
    return {address: _answer(*answer) for address, answer in refused.items()}


def _tls_context(settings: MailSettings, folder: Path) -> ssl.SSLContext:
    authority = folder / settings.ca_file if settings.ca_file else None
    try:
        return ssl.create_default_context(cafile=authority)
    except OSError as error:
        raise MailError(f"site.toml: mail.ca_file {authority} cannot be read: {error}") from None


def _log_in(smtp: smtplib.SMTP, user: str, password: str) -> None:
    if (user + password).isascii():
        smtp.login(user, password)
        return
    # smtplib sends only ASCII, and its error would quote the password. RFC 4616 says UTF-8.
    smtp.ehlo_or_helo_if_needed()
    credentials = base64.b64encode(f"\0{user}\0{password}".encode()).decode()
    code, answer = smtp.docmd("AUTH", f"PLAIN {credentials}")
    if code != 235:
        raise smtplib.SMTPAuthenticationError(code, answer)


def _explain(error: OSError) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"its certificate is not trusted ({error.verify_message}). Check mail.host, or name "
            "its authority in mail.ca_file."
        )
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return f"the login was refused ({error.smtp_code}). Check mail.user and mail.password."
    if isinstance(error, smtplib.SMTPResponseException):
        return _answer(error.smtp_code, error.smtp_error)
    reason = str(error.strerror or error).rstrip(".")
    return f"{reason}. Check the network, and mail.host, mail.port and mail.security."


def _answer(code: int, text: bytes | str) -> str:
    return f"{code} {text.decode(errors='replace') if isinstance(text, bytes) else text}"
