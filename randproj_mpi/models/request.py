"""What a fit is asked to do, from options that the command line and Python name alike."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, unknown
from randproj_mpi.io.tables import Dialect
from randproj_mpi.models.kinds import Model, checked_model
from randproj_mpi.models.schema import MISSING, Selection
from randproj_mpi.models.sources import Source

_ROLES = ("weights", "exposure", "offset", "event")


@dataclass(frozen=True)
class Limits:
    nonnegative: bool = False
    bounds: Mapping[Any, Any] = field(default_factory=dict)
    inequalities: Any = None  # a path, a pair (A, b), or a function from a user to its pair


@dataclass(frozen=True)
class Request:
    model: Model
    source: Source
    limits: Limits
    site_effects: bool = False
    folds: int = 0  # of the cross-validation, if any
    centres_target: bool = True


def request_from(name: Any, data: Any, given: Mapping[str, Any], has_users: bool) -> Request:
    """An option that is absent or None has its default. `has_users` says that their number was given."""
    option, model = given.get, checked_model(name, given)
    selection = Selection(
        _roles(model, given),
        _names(option("drop")),
        _names(option("columns")),
        [part.strip() for names in _names(option("names")) for part in names.split(",")],
        _names(option("categorical")),
        option("missing") or "drop",
        _listed(option("positive")),
        _count("min_rows", option("min_rows"), 1),
        _names(option("reference")),
    )
    if selection.missing not in MISSING:
        raise unknown("rule for missing values", selection.missing, MISSING)
    if selection.positive and not model.label_roles:
        raise InputError(f"positive does not apply to {model.name}, which has no classes; leave it out")
    folds = _count("cv", option("cv"), 2)
    if folds and model.penalty == "none":
        raise InputError(
            f"cv chooses a penalty's strength, but {model.name} has none here; give --penalty, or leave it out"
        )
    if folds and option(model.strength_name) is not None:
        raise InputError(f"cv chooses {model.strength_name}; leave one of the two out")
    # Dealing one table's rows out would stratify them at random.
    is_one_site = not model.has_intercept and not has_users
    source = Source(data, selection, Dialect.from_options(option), is_one_site)
    if option("site_effects") and not (source.has_sites and model.has_intercept):
        cause = (
            "one table has no sites; give a file for each"
            if model.has_intercept
            else "cox has a baseline hazard for each site already; leave it out"
        )
        raise InputError(f"site_effects does not apply: {cause}")
    limits = Limits(bool(option("nonnegative")), option("bounds") or {}, option("inequalities"))
    return Request(model, source, limits, bool(option("site_effects")), folds, option("centres_target", True))


def _roles(model: Model, given: Mapping[str, Any]) -> dict[str, Any]:
    roles = {role: given[role] for role in ("target", "time", *_ROLES) if given.get(role) is not None}
    for role in roles:
        if role != "target" and ("event" if role == "time" else role) not in model.roles:
            raise InputError(f"{role} does not apply to {model.name}; leave it out")
    if "time" in roles:
        if "target" in roles:
            raise InputError("the time is cox's target; give only one of the two")
        roles["target"] = roles.pop("time")
    if "event" in model.roles and not ("event" in roles and ("target" in roles or given.get("has_y"))):
        raise InputError(
            "cox needs each row's time, and whether an event or a censoring ended it; give --time and --event"
        )
    return {role: str(value) if isinstance(value, str | Integral) else value for role, value in roles.items()}


def _listed(given: Any) -> list[Any]:
    items = [] if given is None else list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    return [item.item() if isinstance(item, np.generic) else item for item in items]


def _names(given: Any) -> list[str]:
    return list(map(str, _listed(given)))


def _count(name: str, value: Any, least: int) -> int:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least):
        raise InputError(f"{name} is {value!r}; it must be a whole number, at least {least}")
    return int(value or 0)
