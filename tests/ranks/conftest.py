"""Tests that run on four ranks at once: mpiexec -n 4 python -m pytest --with-mpi tests/ranks"""

import sys

import pytest
from mpi4py import MPI


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    if MPI.COMM_WORLD.rank:
        config.pluginmanager.get_plugin("terminalreporter")._tw.write = lambda *text, **markup: None


def pytest_runtest_logreport(report):
    # A skip must not pass for success, and the other ranks would wait for ever for one that failed.
    if not report.passed:
        print(
            f"rank {MPI.COMM_WORLD.rank}: {report.nodeid} {report.outcome}\n{report.longreprtext}",
            file=sys.__stderr__,
            flush=True,
        )
        MPI.COMM_WORLD.Abort(1)


@pytest.fixture
def shared_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(MPI.COMM_WORLD.bcast(tmp_path))
