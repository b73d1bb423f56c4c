"""From the sites' raw rows to numbers that a model can be fitted to."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted, located
from randproj_mpi.io import cells
from randproj_mpi.kernels.arrays import Array, Sparse
from randproj_mpi.kernels.design import moments
from randproj_mpi.models import classes, survey
from randproj_mpi.models.encoding import Encoding, require_numbers
from randproj_mpi.models.kinds import Model
from randproj_mpi.models.samples import RawSite, in_columns, role_key, with_columns
from randproj_mpi.models.schema import Header, Schema
from randproj_mpi.models.scores import Samples
from randproj_mpi.models.sources import Source, read_sites
from randproj_mpi.runtime.team import Team

_MANY_CLASSES = 30


class Labels(NamedTuple):
    classes: list[Any] | None = None
    positive: list[Any] = []  # noqa: RUF012  (the labels that count as the second class or as an event, if any are singled out)


@dataclass(frozen=True)
class Sites:
    samples: dict[int, Samples]  # this rank's users'
    moments: list[tuple[Array, Array]]  # of their columns
    rows: list[int]  # of each user
    dropped: list[int]
    features: int
    names: list[str] | None  # of the features
    classes: list[Any] | None
    layout: dict[str, Any]  # how `predict` finds the features


def load_sites(team: Team, source: Source, model: Model, notes: list[str]) -> Sites:
    raw, schema = read_sites(team, source, model.label_roles, notes)
    default_target = schema.target if schema and "target" not in source.selection.roles else ""
    with _questioning(default_target):
        return _prepared(team, raw, schema, default_target, source, model, notes)


@contextmanager
def _questioning(default_target: str) -> Iterator[None]:
    """If the column that was taken for the target is at fault, it is likely that another was meant."""
    try:
        yield
    except InputError as error:
        name = cells.quoted(default_target)
        if not default_target or not (name in str(error) or f"column {default_target}:" in str(error)):
            raise
        advice = f"The target is {name} only because that is the last column; choose another with --target"
        raise type(error)(f"{error}. {advice}") from None


def _prepared(
    team: Team,
    raw: dict[int, RawSite],
    schema: Schema | None,
    default_target: str,
    source: Source,
    model: Model,
    notes: list[str],
) -> Sites:
    selection = source.selection
    layout: dict[str, Any] = schema._asdict() if schema else {}
    if not schema:
        raw, layout["first_index"], schema = _numbered(team, raw, source)
    kept: dict[int, RawSite] = {}
    with team.checking():
        for user, site in raw.items():
            with located(f"user {user}" if source.has_sites else ""):
                kept[user] = survey.complete_rows(site, selection)
                categorical = list(schema.categorical) if schema else []
                survey.require_enough_rows(kept[user], categorical, model.label_roles, selection.min_rows)
    dropped = survey.count_dropped(team, raw, kept, source, default_target, notes)
    kept, dropped = _with_exposure(team, kept, dropped, notes) if "exposure" in selection.roles else (kept, dropped)
    rows = team.announce(team.concatenate([site.rows for site in kept.values()]))
    team.decide(lambda: _require(sum(rows), f"{source.pattern or 'the data'} has no rows; check it"))
    encoding = survey.agree_encoding(team, raw, kept, schema, selection, notes) if schema else None
    raw.clear()
    own_moments = []
    labels, samples = _labels(team, kept, model, source, sum(rows)), {}
    with team.checking():
        while kept:
            site = kept.pop(user := min(kept))
            with located(f"user {user}" if source.has_sites else ""):
                samples[user] = samples_of(site, encoding, model, labels)
                _check_roles(site, samples[user], model)
                own_moments.append(moments(samples[user].X) if encoding else site.moments)
    if len(labels.classes or ()) > _MANY_CLASSES:
        notes.append(
            f"the target has {len(labels.classes or ())} classes; if it is a measurement, fit a model such as linear"
        )
    features = team.first(own.X.shape[1] for own in samples.values())
    team.decide(lambda: _require(features, f"{source.pattern or 'the data'} has no features; check it"))
    names = encoding.features if encoding and ("columns" in layout or encoding.levels) else None
    layout |= {"features": encoding.columns, "levels": encoding.levels, "means": encoding.means} if encoding else {}
    layout |= {"missing": selection.missing, "positive": labels.positive}
    return Sites(samples, own_moments, rows, dropped, features, names, labels.classes, layout)


def _require(count: int, complaint: str) -> None:
    if not count:
        raise InputError(complaint)


def _numbered(team: Team, raw: dict[int, RawSite], source: Source) -> tuple[dict[int, RawSite], int, Schema | None]:
    """Matrices of one width, and the number of their first column. With gaps or levels, they are taken apart."""
    own, is_libsvm = [], source.pattern is not None
    for site in raw.values():
        X: Any = site.features
        is_sparse = isinstance(X, Sparse)
        own.append(
            [
                X.shape[1],
                is_sparse and bool((X.indices == 0).any()),
                is_sparse or bool(np.isfinite(site.moments[0]).all()),
            ]
        )
    everyone = team.concatenate(own)

    def agreed() -> list[Any]:
        widths, from_zero, is_finite = zip(*everyone, strict=True)
        for user, width in enumerate(widths):
            if width != max(widths) and not is_libsvm:
                raise InputError(
                    f"user {user}: X has {width} columns, but another user's has {max(widths)}; make them alike"
                )
        first = int(is_libsvm and not any(from_zero))
        return [first, max(widths) - first, all(is_finite)]

    first, count, is_finite = team.decide(agreed)
    for user, site in raw.items():
        raw[user] = (
            replace(site, features=with_columns(site.features, first, count))
            if isinstance(site.features, Sparse)
            else site
        )
    if is_finite and not source.selection.categorical:
        return raw, first, None
    names, categorical = list(map(str, range(count))), []
    with team.checking():
        categorical = Header("X", names, range(count)).find_all(source.selection.categorical, "categorical column")
        raw |= {user: in_columns(site, names) for user, site in raw.items()}
    return raw, first, Schema(names, names, "", False, categorical=[names[column] for column in categorical])


def _with_exposure(
    team: Team, kept: dict[int, RawSite], dropped: list[int], notes: list[str]
) -> tuple[dict[int, RawSite], list[int]]:
    """A row with no exposure says nothing about a rate."""
    idle = {user: site.roles["exposure"].numbers == 0 for user, site in kept.items()}
    own = [[int(rows.sum()), int(np.sum(kept[user].roles["target"].numbers[rows] > 0))] for user, rows in idle.items()]
    counts, with_events = np.reshape(team.announce(team.concatenate(own)), (-1, 2)).T
    if counts.any():
        events = f"; {with_events.sum():,} of them had a count above 0" if with_events.any() else ""
        notes.append(f"dropped {counted(int(counts.sum()), 'row')} with an exposure of 0{events}")
    return {user: site.take(~idle[user]) for user, site in kept.items()}, (dropped + counts).tolist()


def _labels(team: Team, kept: dict[int, RawSite], model: Model, source: Source, rows: int) -> Labels:
    for role in model.label_roles:
        labels, place = classes.agree_labels(team, kept, role)
        with team.checking():
            positive = classes.positives(labels, source.selection.positive)
            found = (
                Labels(classes.classes_of(labels, positive, rows, place), positive)
                if role == "target"
                else Labels(None, classes.events_of(labels, positive, place))
            )
        return found
    return Labels()


def samples_of(site: RawSite, encoding: Encoding | None, model: Model, labels: Labels) -> Samples:
    """A role that the site lacks, as it may when predicting, is None. An unknown class is -1."""
    X: Any = encoding.matrix(site) if encoding else site.features
    roles: dict[str, Array] = {
        role: classes.numbered(column, labels.classes or [], labels.positive).astype(float)
        if role in model.label_roles
        else require_numbers(site, role_key(role), column)
        for role, column in site.roles.items()
    }
    offsets = roles.get("offset")
    if "exposure" in roles:
        with np.errstate(all="ignore"):
            offsets = np.log(roles["exposure"]) + roles.get("offset", 0)
    return Samples(X, roles.get("target"), roles.get("weights"), offsets, roles.get("event"))


def _check_roles(site: RawSite, samples: Samples, model: Model) -> None:
    rules = {
        role: (site.roles[role].numbers >= 0, "zero or more") for role in ("weights", "exposure") if role in site.roles
    }
    for role, (holds, wanted) in [*rules.items(), *model.rules(samples)]:
        for row in np.flatnonzero(~holds)[:1].tolist():
            raise InputError(
                f"{site.place(row, role_key(role))}: it is {site.roles[role].numbers[row]:g}; "
                f"for {model.name} it must be {wanted}"
            )
