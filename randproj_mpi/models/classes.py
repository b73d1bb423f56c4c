"""Class labels: which two there are, and which of them counts as +1."""

import math
from typing import Any

import numpy as np

from randproj_mpi.errors import InputError
from randproj_mpi.io import cells
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.models.samples import Samples


def _identity(label: Any) -> tuple[float, str]:
    """Labels such as 1, +1 and 1.0 are one class. Numbers sort by value, and words after them."""
    values = cells.readings(label) if isinstance(label, str) else {"": float(label)}
    return (next(iter(values.values())), "") if values else (math.inf, label)


def labels_found(samples: Samples) -> list[list[Any]]:
    """Up to three classes in order of appearance, each as its label, its line and its place in words."""
    found: dict[tuple[float, str], list[Any]] = {}
    seen = set()
    for row, label in enumerate(samples.y.tolist()):
        if not isinstance(label, str | int | float | np.number | np.bool_) or label != label:
            raise InputError(f"{samples.place(row)}: {label!r} is not a class label; give a number or a word")
        if label not in seen and len(found) < 3:
            seen.add(label)
            if isinstance(label, str) and cells.is_missing(label) and label != "-":
                raise InputError(f"{samples.place(row)}: a missing class label; fill it in, or remove the row")
            line = row if samples.lines is None else int(samples.lines[row])
            found.setdefault(_identity(label), [np.asarray(label).item(), line, samples.place(row)])
    return list(found.values())


def two_classes(found: list[list[Any]]) -> list[Any]:
    """The negative and the positive class, from what all the sites found."""
    classes: dict[tuple[float, str], Any] = {}
    for label, _, place in sorted(found, key=lambda entry: entry[1]):
        classes.setdefault(_identity(label), label)
        if len(classes) > 2:
            first, second, _ = classes.values()
            raise InputError(
                f"{place}: {label!r} is a third class, after {first!r} and {second!r}; this model separates two, "
                "so merge or remove a class, or check the target column"
            )
    if len(classes) < 2:
        raise InputError(f"{found[0][2]}: every row has the class {found[0][0]!r}; the model needs two classes")
    return [classes[key] for key in sorted(classes)]


def signs(samples: Samples, classes: list[Any]) -> Array:
    known = {_identity(label): sign for label, sign in zip(classes, (-1.0, 1.0), strict=True)}
    labels = samples.y.tolist()
    sign_of = {label: known.get(_identity(label), 0.0) for label in set(labels)}
    found = np.array([sign_of[label] for label in labels])
    if not found.all():
        row = int(np.argmin(abs(found)))
        raise InputError(
            f"{samples.place(row)}: {labels[row]!r} is neither of the model's classes, {classes[0]!r} and "
            f"{classes[1]!r}; correct it, or remove the target to predict without a score"
        )
    return found
