"""Each parser that this project wrote, as a function of the file `data`. It may raise only InputError."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import graphs, libsvm, networks
from randproj_mpi.io.problems import ProblemFile
from randproj_mpi.io.tables import Dialect, read_numbers
from randproj_mpi.io.text import read_text
from randproj_mpi.models.request import request_from
from randproj_mpi.models.sites import load_sites
from randproj_mpi.problem import Settings
from randproj_mpi.runtime.team import Team

DATA = Path("data")


def sites_of(model, notes, **options):
    team = Team()
    team.place(1, Settings())
    request = request_from(model, str(DATA), options, True)
    return load_sites(team, request.source, request.model, notes)


def _tables(flag):
    with suppress(InputError):
        assert np.isfinite(read_numbers(DATA, [], Dialect(header=flag or None), is_list=flag)).all()
    with suppress(InputError):
        assert np.isfinite(graphs.read_positions(DATA, [])).all()
    (own,) = sites_of("svm" if flag else "lasso", [], missing="mean" if flag else "drop").samples.values()
    assert np.isfinite(own.y).all() and np.isfinite(own.X if isinstance(own.X, np.ndarray) else own.X.data).all()


def _libsvm(flag):
    rows = libsvm.parse(DATA, read_text(DATA, []), 1 + flag)
    assert np.isfinite(rows.values).all() and rows.indptr[-1] == len(rows.indices) and (rows.indices >= 0).all()


def _networks(flag):
    network = graphs.read_network(DATA, flag, [])
    assert np.isfinite(network.weights).all() and (network.senders < network.users).all()


def _problems(flag):
    problem = ProblemFile(DATA)
    problem.require_users(4)
    problem.user(int(flag))
    networks.network_from(problem.network, None, 4, [])


READERS = {"tables": _tables, "libsvm": _libsvm, "networks": _networks, "problems": _problems}


def try_reading(reader, content):
    """Its length sets an option."""
    DATA.write_bytes(content)
    try:
        READERS[reader](len(content) % 2 == 1)
    except InputError as error:
        return str(error)
