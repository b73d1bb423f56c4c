"""`resume`, as Python programs call it, for the runs of both `solve` and `fit`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import runs
from randproj_mpi.models.api import fit_on
from randproj_mpi.network.graph import from_plain
from randproj_mpi.problem import Result, User
from randproj_mpi.runtime.api import Callback, Folder, Options, resume_solve, settings_from
from randproj_mpi.runtime.archive import resumed_settings
from randproj_mpi.runtime.world import assembled


def resume(
    run_folder: Folder,
    user: Any = None,
    y: Any = None,
    *,
    callback: Callback = None,
    comm: Any = None,
    **options: Unpack[Options],
) -> Result:
    """Go on with a run that `solve` or `fit` wrote, on any number of ranks. That of a fit gives a `FitResult`.

    run_folder: the `out` of that call.
    user, y: the same users as before; or the same `data` and `y` of a fit, unless it read a path.
    callback, comm: as in `solve`.
    options: may change the limits, the tolerances and the monitoring. The others stay as they were.

    >>> rp.solve(rp.paper_user, users=4, iterations=20, out="short").status
    'iteration_limit'
    >>> rp.resume("short", rp.paper_user, iterations=10_000).status
    'converged'
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 3, 5, 7, 90]
    >>> rp.fit("quantile", X, y, iterations=5, out="median").status
    'iteration_limit'
    >>> rp.resume("median", X, y, iterations=10_000).coef.round(2)
    array([2.])
    """
    with assembled(comm) as team:
        folder = Path(run_folder)
        description = team.decide(lambda: runs.read_description(folder))
        recipe = description["recipe"]
        is_fit = recipe["command"] == "python" and "model" in recipe
        with team.checking():
            settings_from(options, folder)
            settings = resumed_settings(folder, description, dict(options))
            if is_fit:
                _require_data(folder, recipe, user)
            else:
                _require_users(folder, recipe, user, y)
        if not is_fit:
            return resume_solve(team, folder, user, callback, options)
        given = recipe | {"bounds": dict(recipe["bounds"] or ())}
        data, network = recipe["data"] if user is None else user, from_plain(description["network"])
        return fit_on(team, data, y, given, network, folder, True, callback, vars(settings))


def _require_data(folder: Path, recipe: dict[str, Any], data: Any) -> None:
    if recipe["withheld"]:
        raise InputError(
            f"{folder} does not keep the fit's {listed(recipe['withheld'])}; "
            "go on with it by adding resume=True to the call of rp.fit that started it"
        )
    if data is None and recipe["data"] is None:
        raise InputError(f"{folder} does not keep the fit's data; give that again, as in rp.resume(folder, X, y)")


def _require_users(folder: Path, recipe: dict[str, Any], user: Any, y: Any) -> None:
    first = user[0] if isinstance(user, Sequence) and user else user
    has_users = y is None and (callable(first) or isinstance(first, User))
    if recipe["command"] in ("fit", "program") or (recipe["command"] != "python" and not has_users):
        raise InputError(f"{folder} was started by a command; go on with it by `randproj-mpi resume {folder}`")
    if not has_users:  # release 1.0 did not record whether a run was a fit
        raise InputError(
            f"{folder} does not keep its users; give the same function or list of rp.User again, "
            "or add resume=True to the call that started it"
        )
