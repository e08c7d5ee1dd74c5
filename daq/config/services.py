"""Defines the tables that affect no value or verdict, such as mail, checklist and backup."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal, Self
from urllib.parse import unquote, urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from daq.config.secret import Secret
from daq.core.checklist import ITEMS, TASKS, VISIT_FIELDS, plain_name
from daq.core.settings_base import Duration, FilePath, Name, NonNegative, Positive, Section

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def _check_mail_address(address: str) -> str:
    if not re.fullmatch(r"[\w.!#$%&'*+/^`{|}~-]+@[A-Za-z0-9]([A-Za-z0-9.-]*)", address, re.ASCII):
        raise ValueError("write one plain address, such as name@example.org")
    return address


def as_list(value: object) -> object:
    """Wrap a lone string in a list, for a key that takes either."""
    return [value] if isinstance(value, str) else value


Address = Annotated[str, AfterValidator(_check_mail_address)]
Days = Annotated[int, Field(ge=0, le=3660)]


class MailSettings(Section):
    """Holds the `[mail]` table."""

    host: Annotated[str, Field(pattern=r"^[A-Za-z0-9_:-]{1,63}(\.[A-Za-z0-9_-]{1,63})*\.?$")]
    port: Annotated[int, Field(ge=1, le=65535)] | None = None  # the usual one for `security`
    security: Literal["starttls", "tls", "none"] = "starttls"
    ca_file: FilePath | None = None  # trusted instead of the system's authorities
    user: str | None = None
    password: Secret | None = None
    sender: Address
    to: Annotated[list[Address], BeforeValidator(as_list), Field(min_length=1)]
    timeout: Annotated[Duration, Field(le=300)] = 30.0

    @property
    def server(self) -> tuple[str, int]:
        """Return the SMTP server's host and port."""
        return self.host, self.port or _PORTS[self.security]

    @model_validator(mode="after")
    def _check_login(self) -> Self:
        if (self.user is None) != (self.password is None):
            raise ValueError("give both user and password, or neither")
        if self.user and self.security == "none" and self.host not in _LOOPBACK:
            raise ValueError('a login needs security = "starttls" or "tls"')
        return self


class AlarmSettings(Section):
    """Holds the `[alarms]` table."""

    silent_after: Duration | None = None  # three of the instrument's intervals if not given
    disk_free_min: NonNegative = 500.0  # MB


class Reminders(Section):
    """Says when the nightly mail asks for attention. A number of days of 0 means never."""

    daily_overdue_after: Days = 4  # a weekend and a holiday
    weekly_overdue_after: Days = 10
    monthly_overdue_after: Days = 40
    calibration_notice: Days = 30
    soiling_derate_min: Annotated[float, Field(ge=0, le=1)] = 0.99
    logger_clock_max: Positive = 10.0  # s ahead or behind
    disk_free_min: NonNegative = 5000.0  # MB


def _check_standard(name: str) -> str:
    if name not in ITEMS | TASKS:
        raise ValueError(f"should be one of {', '.join(ITEMS | TASKS)}")
    return name


_OwnNames = Annotated[list[Name], BeforeValidator(as_list)]
_StandardNames = Annotated[
    list[Annotated[str, AfterValidator(_check_standard)]], BeforeValidator(as_list)
]


class ChecklistSettings(Section):
    """Holds the `[checklist]` table: how the site's checklist differs from the standard one."""

    items: _OwnNames = Field(default_factory=list)  # checked at each daily visit
    weekly: _OwnNames = Field(default_factory=list)
    monthly: _OwnNames = Field(default_factory=list)
    tasks: _OwnNames = Field(default_factory=list)  # done when needed
    drop: _StandardNames = Field(default_factory=list)
    keep: _StandardNames = Field(default_factory=list)  # though no logger records their sensor

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        titles = [title for field, others in VISIT_FIELDS.items() for title in (field, *others)]
        standard = ITEMS | TASKS
        taken = set(map(plain_name, ["", *titles, *standard, *standard.values()]))
        for name in (*self.items, *self.weekly, *self.monthly, *self.tasks):
            if plain_name(name) in taken:
                raise ValueError(f"the log has {name!r} already; choose another name")
            taken.add(plain_name(name))
        for name in set(self.drop) & set(self.keep):
            raise ValueError(f"{name} is in both drop and keep")
        return self


def check_address(host: str) -> str:
    """Return the IP address to listen on, or raise ValueError if `host` is not one."""
    try:
        return str(ip_address("127.0.0.1" if host == "localhost" else host))
    except ValueError:
        raise ValueError(
            'write an address of this computer, such as "192.168.1.20", or "0.0.0.0" for all'
        ) from None


def _check_host_name(name: str) -> str:
    if not name.isascii() or not name.replace("-", "").replace(".", "").replace("_", "").isalnum():
        raise ValueError('write a host name alone, such as "roof.example.org"')
    return name.lower().rstrip(".")


class ConsoleSettings(Section):
    """Holds the `[console]` table."""

    host: Annotated[str, AfterValidator(check_address)] = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 8080  # 0 for any that is free
    # The names by which browsers reach it, besides its addresses and the computer's name.
    names: list[Annotated[str, AfterValidator(_check_host_name)]] = Field(default_factory=list)

    @property
    def private(self) -> bool:
        """Say whether only this computer reaches it. On loopback, a name means a proxy."""
        return ip_address(self.host).is_loopback and not self.names


_FORM = "write postgresql://USER@HOST:PORT/DATABASE"


def check_url(url: str) -> str:
    """Return a PostgreSQL URL that has no password, or raise ValueError.

    No message repeats any of the URL, which may hold a password by mistake.
    """
    try:
        parts = urlsplit(url)
    except ValueError:
        raise ValueError(_FORM) from None
    user = url.partition("://")[2].rpartition("@")[0]
    if ":" in user or "password" in unquote(parts.query).lower():
        raise ValueError("keep the password out of the URL")
    try:
        parts.port  # noqa: B018 - raises unless it is a number
    except ValueError:
        raise ValueError(_FORM) from None
    if not url.startswith(("postgresql://", "postgres://")) or not parts.path.strip("/"):
        raise ValueError(_FORM)
    return url


class ArchiveSettings(Section):
    """Holds the `[archive]` table."""

    url: Annotated[str, AfterValidator(check_url)]
    password: Secret | None = None  # or libpq's own PGPASSWORD and password file
    every: Annotated[Duration, Field(ge=60, le=86400)] = 3600.0
    timeout: Annotated[Duration, Field(ge=1, le=3600)] = 60.0  # of silence
    imported: bool = True  # also copy the sites that came from files


class BackupSettings(Section):
    """Holds the `[backup]` table."""

    nightly: bool = True
    folder: Annotated[FilePath, Field(min_length=1)] | None = None  # "backups" in the site's folder
    keep: Annotated[int, Field(ge=1)] = 7
    keep_free_gb: NonNegative = 1.0


class SpoolSettings(Section):
    """Holds the `[spool]` table."""

    size_mb: Annotated[float, Field(ge=0.1, le=2000)] = 50.0
