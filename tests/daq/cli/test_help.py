"""All commands explain their flags, and a flag means the same in every command."""

import subprocess
import sys

import pytest
import typer

from daq.cli import SUMMARIES, app
from tests.commands import run


def commands(command, words=()):
    yield words, command
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, (*words, name))


COMMANDS = dict(commands(typer.main.get_command(app)))


@pytest.mark.parametrize("words", COMMANDS, ids=" ".join)
def test_every_flag_is_explained(words):
    assert "Usage: " in run(*words, "--help").stdout
    assert [
        param.opts for param in COMMANDS[words].params if not (param.help or param.hidden)
    ] == []


@pytest.mark.parametrize("flag", ["--site", "--json", "--database", "--plot", "--seed"])
def test_a_shared_flag_is_declared_alike(flag):
    uses = [
        param for command in COMMANDS.values() for param in command.params if flag in param.opts
    ]
    assert len({(param.metavar, param.help) for param in uses}) == 1


def test_the_list_of_commands_repeats_the_first_paragraph_of_their_help():
    paragraphs = {name: COMMANDS[name,].help.split("\n\n")[0] for name in SUMMARIES}
    assert {name: " ".join(text.split()) for name, text in paragraphs.items()} == SUMMARIES


@pytest.mark.parametrize(
    ("argument", "printed"),
    [("--help", "calibrate"), ("--version", "pvbed "), ("statsu", "No such command")],
)
def test_no_subcommand_is_imported_unless_it_is_run(argument, printed):
    code = (
        "import atexit, sys; from daq.cli import main;"
        "atexit.register(lambda: print([m for m in sys.modules if m.startswith('daq.cli.')]));"
        "main()"
    )
    result = subprocess.run([sys.executable, "-c", code, argument], capture_output=True, text=True)
    assert printed in result.stdout + result.stderr
    assert result.stdout.splitlines()[-1] == "[]"


def test_a_mistyped_command_gets_a_suggestion():
    assert "Did you mean 'status'?" in run("statsu", status=2).output
