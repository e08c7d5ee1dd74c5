import shutil

import jinja2
import pytest
from flask import Flask

from daq.daemon.fast_clock import FastClock
from daq.ops.site import open_site
from tests.commands import site_folder
from tests.daq.console.sample_site import SATURDAY_NOON, THREE_MODULES, store_five_days
from tests.daq.console.user import user_of


@pytest.fixture(scope="session")
def filled_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    with site_folder(folder, modules=THREE_MODULES) as site:
        store_five_days(site)
    return folder


@pytest.fixture(autouse=True)
def templates_compiled_once(tmp_path_factory, monkeypatch):
    cache = jinja2.FileSystemBytecodeCache(str(tmp_path_factory.getbasetemp()))
    monkeypatch.setattr(Flask, "jinja_options", {"bytecode_cache": cache})


@pytest.fixture
def site(filled_folder, tmp_path):
    folder = shutil.copytree(filled_folder, tmp_path / "site")
    with open_site(folder, FastClock(SATURDAY_NOON), durable=False) as opened:
        yield opened


@pytest.fixture
def user(site):
    return user_of(site)
