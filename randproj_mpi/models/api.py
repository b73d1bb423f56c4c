"""`fit`, as Python programs call it."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

from randproj_mpi.errors import InputError
from randproj_mpi.io.networks import network_from
from randproj_mpi.io.tables import Dialect
from randproj_mpi.models.fitting import Fit, FitResult, Limits
from randproj_mpi.models.kinds import Model
from randproj_mpi.models.sites import Source
from randproj_mpi.runtime.api import Callback, Folder, Options, run_and_save, settings_from
from randproj_mpi.runtime.job import connect, prepare
from randproj_mpi.runtime.world import assembled


def fit(
    model: str,
    data: Any,
    y: Any = None,
    *,
    C: float | None = None,
    alpha: float | None = None,
    quantile: float | None = None,
    nonnegative: bool = False,
    bounds: Mapping[str | int, tuple[float | None, float | None]] | None = None,
    inequalities: Any = None,
    target: str | None = None,
    drop: Sequence[str] = (),
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    users: int | None = None,
    network: Any = None,
    out: Folder | None = None,
    callback: Callback = None,
    comm: Any = None,
    **options: Unpack[Options],
) -> FitResult:
    """Fit a linear model to rows that stay with their users. Call it on every rank.

    model: with coefficients w, predictions t = X w + b, errors e = y - t, n rows, and classes as -1 and +1,
        svm        ||w||^2 / 2 + C sum max(0, 1 - y t)
        logistic   ||w||^2 / 2 + C sum log(1 + exp(-y t))
        lasso      sum e^2 / 2n + alpha ||w||_1
        quantile   sum max(quantile e, (quantile - 1) e) / n + alpha ||w||_1
        chebyshev  max |e|
    data: a matrix X of shape (n, features), with `y` of shape (n,), whose rows are dealt out to the users; a list
        with a pair (X, y) for each user; a function from a user's number to its pair, called only on the rank that
        hosts it; or a path.
    nonnegative: keep w >= 0.
    bounds: {feature: (lower, upper)}, by name or number, with None for no bound.
    inequalities: (A, b) for A @ w <= b; a function from a user's number to its own pair or None; or a path.
    target, drop, decimal, encoding, header: how to read a table, as on the command line.
    users, network, out, callback, comm, options: as in `solve`.

    >>> fitted = rp.fit("quantile", [[0], [1], [2], [3], [4]], [1, 3, 5, 7, 90])
    >>> fitted.coef.round(2), round(fitted.intercept, 2)
    (array([2.]), 1.0)
    """
    with assembled(comm) as team:
        with team.checking():
            settings = settings_from({"precondition": "on", **options}, out)
            chosen = Model.checked(model, {"C": C, "alpha": alpha, "quantile": quantile})
            dropped = (drop,) if isinstance(drop, str) else tuple(map(str, drop))
            named = None if target is None else str(target)
            source = Source(data if y is None else (data, y), named, dropped, Dialect(decimal, encoding, header))
            if isinstance(source.data, list):
                if users not in (None, len(data)):
                    raise InputError(f"users is {users}, but the list holds {len(data)}; make the two agree")
                users = len(data)
            elif not (source.pattern or callable(source.data) or isinstance(source.data, tuple)):
                raise InputError("y is missing; give the target after the matrix of features")
        notes: list[str] = []
        connection = connect(
            team,
            settings,
            lambda: network_from(network, users, source.default_users(team.workers(settings)), notes),
        )
        fitting = Fit(team, chosen, source, Limits(nonnegative, bounds or {}, inequalities), settings, notes)
        job = prepare(team, settings, connection, fitting.user, fitting.dimension, notes)
        result = run_and_save(
            team,
            job,
            out,
            {"command": "python"},
            callback,
            lambda solved: fitting.finish(solved, job.settings.tol),
        )
        return cast(FitResult, result)
