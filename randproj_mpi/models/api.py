"""`fit`, as Python programs call it."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack, cast

from randproj_mpi.errors import InputError
from randproj_mpi.io import files
from randproj_mpi.io.columns import frame_columns
from randproj_mpi.io.networks import network_from
from randproj_mpi.models.preparing import PreparedFit, continuing
from randproj_mpi.models.request import request_from
from randproj_mpi.models.results import FitResult
from randproj_mpi.runtime.api import Callback, Folder, Options, run_and_save, settings_from
from randproj_mpi.runtime.archive import earlier_run
from randproj_mpi.runtime.job import connect
from randproj_mpi.runtime.team import Team
from randproj_mpi.runtime.world import assembled

_NOT_OF_THE_MODEL = ("data", "y", "network", "out", "resume", "callback", "comm", "options")
_MAY_HOLD_DATA = ("target", "weights", "exposure", "offset", "time", "event", "inequalities")


def fit(
    model: str,
    data: Any,
    y: Any = None,
    *,
    C: float | None = None,
    alpha: float | None = None,
    quantile: float | None = None,
    penalty: str | None = None,
    l1_ratio: float | None = None,
    cv: int | None = None,
    site_effects: bool = False,
    nonnegative: bool = False,
    bounds: Mapping[str | int, tuple[float | None, float | None]] | None = None,
    inequalities: Any = None,
    target: str | None = None,
    drop: Sequence[str] = (),
    columns: Sequence[str] = (),
    names: Sequence[str] = (),
    categorical: Sequence[str | int] = (),
    reference: Sequence[str] = (),
    missing: str = "drop",
    positive: Any = (),
    weights: Any = None,
    exposure: Any = None,
    offset: Any = None,
    time: Any = None,
    event: Any = None,
    min_rows: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    header: bool | None = None,
    sheet: str | None = None,
    users: int | None = None,
    network: Any = None,
    out: Folder | None = None,
    callback: Callback = None,
    comm: Any = None,
    resume: bool = False,
    **options: Unpack[Options],
) -> FitResult:
    """Fit a linear model to rows that stay with their users. Call it on every rank.

    model: with coefficients w, predictions t = X w + b, errors e = y - t, n rows, and two classes as -1 and +1,
        linear     sum e^2 / 2n
        logistic   C sum log(1 + exp(-y t)) + ||w||^2 / 2; multinomial for more than two classes
        poisson    the deviance of the means exp(t), over 2n
        cox        minus the log partial likelihood over n, stratified by site, with Efron's rule for ties
        lasso      sum e^2 / 2n + alpha ||w||_1
        svm        C sum max(0, 1 - y t) + ||w||^2 / 2; each of more than two classes against the rest
        quantile   sum max(quantile e, (quantile - 1) e) / n + alpha ||w||_1
        chebyshev  max |e|
    data: a matrix X of shape (n, features) with `y` of shape (n,), or a data frame, whose rows are dealt out to the
        users; a list with a pair (X, y) or a data frame for each user; a function from a user's number to one of
        those, called only on the rank that hosts it; or a path.
    penalty, l1_ratio: "none", "l2", "l1", or "elastic-net" with that share of L1 (0.5). Its strength is alpha (1), or
        1 beside C (1). Without one, linear, logistic, poisson and cox give standard errors.
    cv: choose alpha or C by a cross-validation with this many folds.
    site_effects: give each site an intercept of its own.
    nonnegative: keep w >= 0.
    bounds: {feature: (lower, upper)}, by name or number, with None for no bound.
    inequalities: (A, b) for A @ w <= b; a function from a user's number to its own pair or None; or a path.
    target, drop, columns: the target's column, and those to leave out or the only ones to use.
    categorical: columns whose numbers are levels, as words always are.
    reference: levels, each as "column=level", to compare the others with in place of the first.
    missing: "drop" incomplete rows, fill in the "mean" and make a gap a level, or "refuse".
    positive: the classes to set against the rest; for cox, the labels that mean an event.
    weights, exposure, offset, time, event: a column's name, an array, or a list of arrays for the sites. Weights are
        frequencies. Exposure is for poisson, and time and event for cox.
    min_rows: a site with fewer rows, in all or in a level or class, sends nothing, and the fit is refused.
    names, decimal, encoding, header, sheet: how to read a file, as on the command line.
    users, network, out, resume, callback, comm, options: as in `solve`.

    >>> fitted = rp.fit("quantile", [[0], [1], [2], [3], [4]], [1, 3, 5, 7, 90])
    >>> fitted.coef.round(2), round(fitted.intercept, 2)
    (array([2.]), 1.0)
    """
    given = {name: value for name, value in locals().items() if name not in _NOT_OF_THE_MODEL}
    with assembled(comm) as team:
        return fit_on(team, data, y, given, network, out, resume, callback, dict(options))


def fit_on(
    team: Team,
    data: Any,
    y: Any,
    given: dict[str, Any],
    network: Any,
    out: Folder | None,
    resume: bool,
    callback: Callback,
    options: dict[str, Any],
) -> FitResult:
    """`given` has the other arguments of `fit`."""
    earlier, users = earlier_run(team, None if out is None else Path(out), resume), given.get("users")
    with team.checking():
        settings = settings_from({"precondition": "on", **options}, out)
        given = continuing(Path(out or ""), earlier, given | {"centres_target": True})
        has_y = y is not None or _holds_pairs(data)
        request = request_from(
            given["model"], data if y is None else (data, y), given | {"has_y": has_y}, users is not None
        )
        source = request.source
        if isinstance(source.data, list):
            if users not in (None, len(data)):
                raise InputError(f"users is {users}, but the list holds {len(data)}; make the two agree")
            users = len(data)
        elif not (source.pattern or has_y or frame_columns(data) is not None):
            raise InputError("y is missing; give the target after the matrix of features")
    notes: list[str] = []

    def default_users() -> int:
        return earlier["network"]["users"] if earlier else source.default_users(team.workers(settings))

    connection = connect(team, settings, lambda: network_from(network, users, default_users(), notes))
    prepared = PreparedFit(team, request, settings, connection, network is not None, notes)
    recipe = _recipe(given, source.pattern) if out is not None else {}
    return cast(FitResult, run_and_save(team, prepared.job, out, resume, recipe, callback, prepared.finish))


def _recipe(given: dict[str, Any], path: str | None) -> dict[str, Any]:
    """The arguments that `resume` can repeat, and the names of the rest. Data never goes into run.json."""
    recipe: dict[str, Any] = {}
    withheld = []
    for name, value in given.items():
        value = os.fspath(value) if isinstance(value, os.PathLike) else value
        if name in _MAY_HOLD_DATA and not isinstance(value, str | int | None):
            withheld.append(name)
            continue
        # As pairs, a number is still a number, and not a name.
        value = list(value.items()) if isinstance(value, Mapping) else value
        try:
            recipe[name] = json.loads(json.dumps(files.plain(value), default=lambda v: v.tolist(), allow_nan=False))
        except (AttributeError, TypeError, ValueError):
            withheld.append(name)
    return recipe | {"command": "python", "data": path, "source": path or "the data", "withheld": withheld}


def _holds_pairs(data: Any) -> bool:
    """Or may, as a function does."""
    return (
        callable(data)
        or isinstance(data, tuple)
        or (isinstance(data, list) and any(frame_columns(own) is None for own in data))
    )
