"""Class labels: which there are, in what order, and each row's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError, listed
from randproj_mpi.io import cells
from randproj_mpi.io.columns import Column
from randproj_mpi.kernels.arrays import Indices
from randproj_mpi.models.samples import RawSite, role_key
from randproj_mpi.runtime.team import Team

_MOST_CLASSES, _FEW_CLASSES = 200, 10
_REST = "other"
_NOT_CLASSES = "looks like measurements, not classes; check the target column, or fit a model such as linear"


def _rank(label: Any) -> tuple[float, str]:
    """Numbers sort by value, and words after them."""
    values = cells.readings(label) if isinstance(label, str) else {"": float(label)}
    return (next(iter(values.values())), "") if values else (math.inf, label)


def identity(label: Any) -> tuple[float, str]:
    """Labels such as 1, +1, 1.0 and True are one class."""
    return _rank(cells.TRUTHS.get(label.lower(), label) if isinstance(label, str) else label)


def _has_fractions(labels: list[Any]) -> bool:
    return any(math.isfinite(value) and value % 1 for value, _ in map(identity, labels))


def _found(site: RawSite, role: str) -> list[Any]:
    present = sorted(site.roles[role].word_counts(), key=lambda label: (_rank(label), str(label)))
    if len(present) > _MOST_CLASSES or (len(present) > _FEW_CLASSES and _has_fractions(present)):
        raise InputError(f"{site.place(None, role_key(role))}: with {len(present):,} values, this {_NOT_CLASSES}")
    return present


def agree_labels(team: Team, sites: dict[int, RawSite], role: str) -> tuple[list[Any], str]:
    """Those of all sites, in order; and where the first site has them."""
    found: list[Any] = []
    with team.checking():
        found = [label for site in sites.values() for label in _found(site, role)]
    labels: dict[tuple[float, str], Any] = {}
    for label in team.concatenate(found):
        labels.setdefault(identity(label), label)
    place = team.first(site.place(None, role_key(role)) for site in sites.values() if site.rows)
    return team.announce(sorted(labels.values(), key=_rank)), place


def positives(labels: list[Any], given: Sequence[Any]) -> list[Any]:
    """The labels that are given, singly or in lists with commas."""
    known, found = {identity(label): label for label in labels}, []
    for entry in given:
        is_list = isinstance(entry, str) and entry not in labels
        for name in entry.split(",") if is_list else [entry]:
            if (key := identity(name.strip() if is_list else name)) not in known:
                raise InputError(
                    f"--positive names {name!r}, but the classes are {listed(map(repr, labels))}; choose among those"
                )
            found.append(known[key])
    return [label for label in labels if label in found]


def classes_of(labels: list[Any], positive: list[Any], rows: int, place: str) -> list[Any]:
    if len(labels) < 2:
        raise InputError(f"{place}: every row has the class {labels[0]!r}; the model needs two classes")
    if len(positive) == len(labels):
        raise InputError("--positive names every class, which leaves no rest; leave one out")
    if positive:
        rest = [label for label in labels if label not in positive]
        return [
            rest[0] if len(rest) == 1 else _REST,
            positive[0] if len(positive) == 1 else " or ".join(map(_plain, positive)),
        ]
    if len(labels) > 2 and (_has_fractions(labels) or len(labels) > min(_MOST_CLASSES, max(_FEW_CLASSES, rows / 2))):
        raise InputError(f"{place}: with the values {listed(map(repr, labels), 4)}, this {_NOT_CLASSES}")
    return labels


def _plain(label: Any) -> str:
    value, word = identity(label)
    return word or f"{value:.15g}"


def events_of(labels: list[Any], positive: list[Any], place: str) -> list[Any]:
    """The labels that mean an event."""
    events = positive or [label for label in labels if identity(label) == (1, "")]
    if not positive and any(identity(label) not in ((0, ""), (1, "")) for label in labels):
        raise InputError(
            f"{place}: the events are {listed(map(repr, labels))}, not 0 and 1; "
            "name those that mean an event with --positive"
        )
    if not events:
        raise InputError(f"{place}: no row has an event, so there is nothing to fit; check that column")
    return events


def numbered(column: Column, classes: list[Any], positive: list[Any]) -> Indices:
    """Each row's class, or -1 if it has none of them. With `positive` labels, those are 1 and all others 0."""
    known = {identity(label): 1 if positive else at for at, label in enumerate(positive or classes)}
    of_words = np.array([*(known.get(identity(word), 0 if positive else -1) for word in column.words), -1])
    return np.full(len(column.numbers), -1) if column.codes is None else of_words[column.codes]
