"""Puts a message together so that users' text stays text."""

import hashlib
from collections.abc import Mapping
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import format_datetime

from daq.store.site import Site

_NOBODY = "pvbed@localhost"  # the address in the saved copy if no mail server is set
_POLICY = SMTP.clone(cte_type="7bit")
_UNFOLDED = _POLICY.clone(max_line_length=998)  # RFC 5322's limit


def one_line(text: str) -> str:
    """Return the text on one line, with spaces for what is not printable."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def compose(
    site: Site,
    name: str,
    subject: str,
    text: str,
    html: str = "",
    images: Mapping[str, bytes] = {},
) -> bytes:
    """Return a message from the site to its recipients.

    `name` must be unique among the site's mail. `html` refers to each PNG as `cid:KEY`.
    """
    mail = site.settings.mail
    sender = mail.sender if mail else _NOBODY
    unique = hashlib.sha256(f"{site.location.name}\n{name}".encode()).hexdigest()[:32]
    message = EmailMessage(_POLICY)
    # "=?" would begin an encoded word, which can decode to a line break.
    message["Subject"] = subject = one_line(subject).replace("=?", "= ?")[:400]
    message["From"] = f"pvbed <{sender}>"
    message["To"] = ", ".join(mail.to) if mail else _NOBODY
    message["Date"] = format_datetime(site.location.local(site.clock()))
    message["Message-ID"] = f"<{unique}@{sender.rpartition('@')[2]}>"
    message["Auto-Submitted"] = "auto-generated"  # RFC 3834: no out-of-office replies
    message.set_content(text, cte="quoted-printable")
    if html:
        page = EmailMessage(_POLICY)
        page.set_content(html, "html", cte="quoted-printable")
        for key, png in images.items():
            page.add_related(png, "image", "png", cid=f"<{key}>")
        for part in page.walk():
            del part["MIME-Version"]
        message.make_alternative()
        message.attach(page)
    # Python folds some subjects so that they begin with a space, which would defeat a mail filter.
    return message.as_bytes(policy=_UNFOLDED if subject.isascii() else _POLICY)
