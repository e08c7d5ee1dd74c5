"""The manual names only pages, commands and flags that exist, and leaves no setting out."""

import re

import pytest
import typer

from daq.cli import app
from daq.config.settings import Settings
from daq.core.settings_base import Section
from tests.processes import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def text_of(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page)):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@each_page
def test_commands_and_flags_exist(page):
    wrong = []
    for line in re.findall(r"(?:^ *|`)pvbed ([a-z][^`#\n]*)", text_of(page), re.M):
        command, words = typer.main.get_command(app), line.split()
        if words[0] not in command.commands:
            continue  # a sentence that begins with the name
        while words and words[0] in getattr(command, "commands", {}):
            command = command.commands[words.pop(0)]
        known = {"--help", *(o for p in command.params for o in (*p.opts, *p.secondary_opts))}
        if not hasattr(command, "commands") or command.params:
            wrong += [(line, flag) for flag in re.findall(r"--[a-z-]+", line) if flag not in known]
    assert wrong == []


@each_page
def test_the_source_files_that_it_names_exist(page):
    if page.name == "reference-data.md":
        return  # its paths are in other projects
    paths = re.findall(r"`((?:daq|drivers|simulators|tests|migrations)/[\w/.*]*)`", text_of(page))
    assert [p for p in paths if "NAME" not in p and not list(ROOT.glob(p.rstrip("/")))] == []


def test_every_setting_is_in_the_manual():
    def keys(kind):
        for subclass in kind.__subclasses__():
            if subclass.__module__.startswith("daq."):
                yield from subclass.model_fields
            yield from keys(subclass)

    assert sorted({*Settings.model_fields, *keys(Section)} - documented_keys()) == []


def documented_keys():
    """Return the names that are set as code in a table, or given a value."""
    text = "".join(map(text_of, PAGES))
    tables = re.findall(r"^\|.*", text, re.M)
    spans = re.findall(r"`([^`]+)`", "".join(tables))
    assigned = re.findall(r"(\w+) = ", text) + re.findall(r"^\[[\w.]*\.(\w+)\]", text, re.M)
    return {*re.findall(r"\w+", " ".join(spans)), *assigned}


def test_a_word_of_the_manual_does_not_pass_for_a_setting():
    assert {"mode", "limit"}.isdisjoint(documented_keys())
