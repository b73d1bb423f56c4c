"""The method as the driver sees it. runtime/summing.py carries out its rounds."""

from dataclasses import fields
from typing import Any

import numpy as np

from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.methods.method import Method
from randproj_mpi.methods.newton.parts import Parts
from randproj_mpi.methods.newton.steps import Steps
from randproj_mpi.network.assumptions import Diagnosis
from randproj_mpi.problem import Settings


class Newton(Method):
    needs = ("prox", "known sets", "common variables")
    defaults = {"tol": 1e-10, "iterations": 200}  # noqa: RUF012
    message = "sums"

    steps: Steps

    def __init__(self, problems: list[LocalProblem], dimension: int, settings: Settings, diagnosis: Diagnosis) -> None:
        super().__init__(problems, dimension, settings, diagnosis)
        self.parts = [Parts(problem) for problem in problems]
        self.values = np.zeros(len(problems))  # each user's objective at the best point

    @classmethod
    def period(cls, k: int) -> int:
        return 1

    @classmethod
    def cautions(cls, settings: Settings, diagnosis: Diagnosis) -> list[str]:
        return ["step has no effect on the newton method"] * (settings.step is not None)

    def state(self, i: int) -> dict[str, Any]:
        curvatures = {f"curvature {at}": own.state() for at, own in self.parts[i].curvatures.items()}
        return {"value": self.values[i : i + 1]} | curvatures

    def restore(self, i: int, saved: dict[str, Any], k: int) -> None:
        (self.values[i],) = saved["value"]
        for at, own in self.parts[i].curvatures.items():
            own.restore(saved[f"curvature {at}"])

    def shared_state(self) -> dict[str, Any]:
        """Numbers that are not finite go as text."""
        return {
            field.name: list(map(repr, np.ravel(getattr(self.steps, field.name)).astype(float).tolist()))
            for field in fields(Steps)
        }

    def restore_shared(self, saved: dict[str, Any]) -> None:
        values: dict[str, Any] = {}
        for field in fields(Steps):
            kind: Any = field.type
            numbers = np.array(list(map(float, saved[field.name])))
            values[field.name] = kind(numbers[0]) if kind in (float, int, bool) else numbers
        self.steps = Steps(**values | {"columns": values["columns"].astype(np.int64)})
