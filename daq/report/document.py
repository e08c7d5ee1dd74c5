"""Defines a document's parts, which are written once and shown as plain text or as HTML."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from daq.report.mail.message import one_line

_WIDTH = 72


@dataclass(frozen=True)
class Text:
    """Holds a paragraph."""

    text: str
    quoted: bool = False  # someone's own words, with their line breaks


@dataclass(frozen=True)
class Item:
    """Holds something that needs attention."""

    title: str
    details: Sequence[str] = ()
    advice: str = ""


@dataclass(frozen=True)
class Failed:
    """Holds a table cell that is shown as a failure."""

    text: str


@dataclass(frozen=True)
class TableBlock:
    """Holds a table."""

    headings: Sequence[str]  # one that starts with ">" heads a column of numbers
    rows: Sequence[Sequence[str | Failed]]
    caption: str = ""


@dataclass(frozen=True)
class Plot:
    """Holds a chart as a PNG, with its key."""

    name: str  # letters and hyphens
    title: str
    png: bytes
    key: Sequence[tuple[str, str]] = ()  # colour and label; as text it stays legible on a phone


Block = Text | Item | TableBlock | Plot


@dataclass(frozen=True)
class Part:
    """Holds the blocks under one heading."""

    heading: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Document:
    """Holds a title, a lead paragraph and parts."""

    title: str
    lead: str
    parts: Sequence[Part]
    urgent: bool = False

    @property
    def plots(self) -> list[Plot]:
        """Return the plots of all the parts."""
        return [block for part in self.parts for block in part.blocks if isinstance(block, Plot)]


def number(value: float | None, form: str = ".4g") -> str:
    """Return a value in the format `form`, or "-" if it is missing."""
    if value is None or math.isnan(value):
        return "-"
    return f"{value:.0f}" if form.endswith("g") and abs(value) >= 1000 else f"{value:z{form}}"


def as_text(document: Document) -> str:
    """Return the document as plain text."""
    lines = [one_line(document.title), "", *_wrap(document.lead)]
    for part in document.parts:
        heading = one_line(part.heading)
        lines += ["", "", heading, "=" * len(heading)]
        for block in part.blocks:
            lines += ["", *_lines(block)]
    return "\n".join(lines) + "\n"


def _lines(block: Block) -> Iterator[str]:
    match block:
        case Text(text, quoted=True):
            for line in text.splitlines():
                yield from _wrap(line, "  | ", "  | ")
        case Text(text):
            yield from _wrap(text)
        case Item(title, details, advice):
            yield from _wrap(title, "* ", "  ")
            for line in (*details, advice):
                yield from _wrap(line, "  ", "  ")
        case Plot():
            yield from _wrap(f"[Plot: {block.title}]")
        case TableBlock():
            yield from _wrap(block.caption)
            yield from _table_lines(block)


def _table_lines(table: TableBlock) -> Iterator[str]:
    headings = [one_line(heading.removeprefix(">")) for heading in table.headings]
    rows = [
        [one_line(f"! {cell.text}" if isinstance(cell, Failed) else cell) for cell in row]
        for row in table.rows
    ]
    widths = [max(map(len, column)) for column in zip(headings, *rows, strict=True)]
    for row in (headings, ["-" * width for width in widths], *rows):
        yield "  ".join(
            cell.rjust(width) if heading.startswith(">") else cell.ljust(width)
            for cell, width, heading in zip(row, widths, table.headings, strict=True)
        ).rstrip()


def _wrap(text: str, first: str = "", rest: str = "") -> list[str]:
    return textwrap.wrap(
        one_line(text),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )
