import json
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings

from randproj_mpi.cli import main

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Command:
    """Runs the command line in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def __call__(self, *arguments):
        self.capsys.readouterr()
        return Outcome(main([str(argument) for argument in arguments]), *self.capsys.readouterr())

    def result(self, *arguments, status=0):
        outcome = self(*arguments, "--json")
        assert outcome.status == status, outcome.err
        return json.loads(outcome.out)

    def refusal(self, *arguments):
        """The single line with which bad input is refused."""
        outcome = self(*arguments, "--quiet")
        assert (outcome.status, outcome.out) == (2, "")
        (line,) = outcome.err.splitlines()
        return line


@pytest.fixture
def cli(capsys):
    return Command(capsys)
