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
_TRUTH = {"false": 0.0, "true": 1.0}
_NOT_CLASSES = "looks like measurements, not classes; check the target column, or fit a model such as linear"


def identity(label: Any) -> tuple[float, str]:
    """Labels such as 1, +1, 1.0 and True are one class. Numbers sort by value, and words after them."""
    if isinstance(label, str) and label.lower() in _TRUTH:
        return _TRUTH[label.lower()], ""
    values = cells.readings(label) if isinstance(label, str) else {"": float(label)}
    return (next(iter(values.values())), "") if values else (math.inf, label)


def _has_fractions(labels: list[Any]) -> bool:
    return any(math.isfinite(value) and value % 1 for value, _ in map(identity, labels))


def _found(site: RawSite, role: str) -> list[list[Any]]:
    """Each label, with the line and the place where it first appears."""
    column = site.roles[role]
    if column.codes is None:
        return []
    present = list(column.word_counts())
    if len(present) > _MOST_CLASSES or (len(present) > _FEW_CLASSES and _has_fractions(present)):
        raise InputError(f"{site.place(0, role_key(role))}: with {len(present):,} values, this {_NOT_CLASSES}")
    rows = [int(np.argmax(column.codes == column.words.index(label))) for label in present]
    return [
        [label, int(site.lines[row]), site.place(row, role_key(role))] for label, row in zip(present, rows, strict=True)
    ]


def agree_labels(team: Team, sites: dict[int, RawSite], role: str) -> tuple[list[Any], str]:
    """Those of all sites, in order; and the place of the first."""
    found: list[Any] = []
    with team.checking():
        found = [entry for site in sites.values() for entry in _found(site, role)]
    everyone = sorted((entry for part in team.collect(found) for entry in part), key=lambda entry: entry[1])
    labels: dict[tuple[float, str], Any] = {}
    for label, _, _ in everyone:
        labels.setdefault(identity(label), label)
    return tuple(team.announce([[labels[key] for key in sorted(labels)], everyone[0][2] if everyone else ""]))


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
