"""From sites' data to users of the solver."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.constraints.polytopes import Box
from randproj_mpi.errors import InputError, counted, listed
from randproj_mpi.io import files
from randproj_mpi.kernels.arrays import Array, inner
from randproj_mpi.kernels.design import extended, moments
from randproj_mpi.kernels.matrix import Matrix
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.methods.newton.working_set import MODERATE_WIDTH, is_moderate
from randproj_mpi.models import centring, limits
from randproj_mpi.models.kinds import Model
from randproj_mpi.models.request import Request
from randproj_mpi.models.scores import Samples
from randproj_mpi.models.sites import load_sites
from randproj_mpi.objectives.separable import L1, SquaredDistance
from randproj_mpi.problem import Settings, User
from randproj_mpi.runtime.building import agree_dimension
from randproj_mpi.runtime.team import SharedInputError, Team

# Whatever the method, a site with fewer rows than this gives them away.
_VERY_FEW_ROWS = 5


class Fit:
    """Reads this rank's sites. The team's users must be placed already.

    The solver's variables for one output are the features' coefficients, any sites' effects, and the intercept.
    """

    def __init__(self, team: Team, request: Request, settings: Settings, has_network: bool, notes: list[str]) -> None:
        self.team, self.request, self.notes = team, request, notes
        self.sites = sites = load_sites(team, request.source, request.model, notes)
        self.samples, self.model = sites.samples, replace(request.model, classes=len(sites.classes or ()))
        self.present = [user for user, rows in enumerate(sites.rows) if rows]
        self.effects = self.present[1:] if request.site_effects else []  # the users that have one, beside the first
        self.columns = sites.features + len(self.effects)
        self.dimension = agree_dimension(team, self.model.variables(self.columns))
        self.settings = self._with_method(settings, has_network)
        self.coefficients = limits.Coefficients(
            sites.features, sites.names, sites.layout.get("first_index", 0), self.columns
        )
        with team.checking():
            self.box = self._box()
        self._warn_of_sites()
        self.weight, *means = self._totals()
        with team.checking():
            self.start = np.zeros(self.dimension)
            self.start[self.columns] = self.model.first_intercept(*means)
        self._centre()
        for user, own in self.samples.items() if self.effects else ():
            self.samples[user] = own._replace(X=extended(own.X, *(float(user == other) for other in self.effects)))
        self.terms: dict[int, list[Objective]] = {}
        self.private: dict[int, list[Slabs]] = {}

    def _with_method(self, settings: Settings, has_network: bool) -> Settings:
        model, has_inequalities = self.model, self.request.limits.inequalities is not None
        obstacles = {
            f"the loss of {model.name} is not smooth": not model.is_smooth,
            "it takes bounds, but no inequalities": has_inequalities,
            "it shares the sums that --precondition off keeps at home": settings.precondition == "off",
        }
        obstacle = next((cause for cause, holds in obstacles.items() if holds), None)
        if settings.method == "newton" and obstacle:
            raise SharedInputError(f"the newton method does not apply, because {obstacle}; use the primal-dual method")
        rows, (l1, l2) = sum(self.sites.rows), model.strengths()
        # Under an L1 norm alone, no more coefficients than rows are other than 0, so a working set stays moderate.
        has_few_in_use = l1 > 0 and not l2 and rows <= MODERATE_WIDTH and model.outputs == 1 and model.has_intercept
        is_affordable = is_moderate(self.dimension, rows) or has_few_in_use
        # These ask for a method whose users talk to their neighbours.
        is_networked = has_network or settings.link_failure or settings.step or settings.batch
        # Centring would turn a bound on the intercept into an inequality.
        bounds = self.request.limits.bounds
        binds_intercept = isinstance(bounds, Mapping) and any(
            str(name).strip().lower() == "intercept" for name in bounds
        )
        takes_newton = settings.method is None and is_affordable and not (obstacle or is_networked or binds_intercept)
        return replace(settings, method="newton") if takes_newton else settings

    def _box(self) -> tuple[Array, Array] | None:
        given, model, width = self.request.limits, self.model, self.dimension // self.model.outputs
        box = limits.box(self.coefficients, width, given.nonnegative, given.bounds)
        if model.outputs > 1 and (
            given.inequalities is not None or (box and np.isfinite([side[self.columns] for side in box]).any())
        ):
            raise InputError(
                "with more than two classes, only the features' coefficients can be bounded; leave the other limits out"
            )
        if model.outputs > 1 and any(own.offsets is not None for own in self.samples.values()):
            raise InputError("an offset does not apply to more than two classes; leave it out")
        # What the loss cannot tell apart is held at 0: cox's intercept, and all of the first class that has no penalty.
        is_fixed = np.zeros((model.outputs, width), bool)
        is_fixed[0, self.columns] = not model.has_intercept
        if model.outputs > 1 and model.is_smooth:
            is_fixed[0, 0 if model.penalty == "none" else self.sites.features :] = True
        self.is_fixed = is_fixed.ravel()
        if not (box or is_fixed.any()):
            return None
        lower, upper = (np.where(is_fixed, 0, side).ravel() for side in box or (-np.inf, np.inf))
        return lower, upper

    def _warn_of_sites(self) -> None:
        source, rows = self.request.source, self.sites.rows
        if not source.has_sites:
            if not self.model.has_intercept and len(self.present) > 1:
                self.notes.append(
                    f"the rows were dealt out to {len(rows)} users, and each is a stratum; "
                    "for one stratum, leave out --users"
                )
            return
        fewest = max(_VERY_FEW_ROWS, self.columns + 2) if self.settings.method == "newton" else _VERY_FEW_ROWS
        if (
            not source.selection.min_rows
            and len(self.present) > 1
            and (few := [user for user in self.present if rows[user] < fewest])
        ):
            self.notes.append(
                f"with fewer than {counted(fewest, 'row')}, the sums of user {listed(few)} can give them away; "
                "--min-rows makes a site that small send nothing"
            )

    def _totals(self) -> list[float]:
        """The sum of the weights, and the means from which the model guesses its intercept."""
        sums = [
            [own.frequencies.sum(), *(inner(own.frequencies, values) for values in self.model.to_average(own))]
            for own in self.samples.values()
        ]
        total, *rest = self.team.sum_everywhere(np.reshape(sums, (-1, 3))).tolist()
        if not total:
            raise SharedInputError("every row has the weight 0; check the weights")
        return [total, *(value / total for value in rest)]

    def _centre(self) -> None:
        team, samples, rows, count = self.team, self.samples, self.sites.rows, self.sites.features
        self.offsets, self.target_offset, self._on_intercept = np.zeros(self.columns), 0.0, list[limits.Rows]()
        is_bounded = (
            self.box
            and not self.is_fixed[self.columns]
            and np.isfinite(sides := [side[self.columns] for side in self.box]).any()
        )
        if not self.model.has_intercept or (is_bounded and self.settings.method == "newton"):
            return
        if self.settings.precondition != "off":
            columns = centring.pooled_moments(team, self.sites.moments, rows, count)
            self.offsets[:count] = centring.find_offsets(team, *columns, centring.COLUMN_RATIO)
        elif any(centring.has_large_offset(own.X) for own in samples.values()):
            self.notes.append(
                "a column varies by under a thousandth of its mean, which without preconditioning can make the fit "
                "stall; subtract a constant from that column"
            )
        if self.request.centres_target and self.model.shifts_with_target:
            target = centring.pooled_moments(team, [moments(own.y[:, None]) for own in samples.values()], rows, 1)
            self.target_offset = centring.find_offsets(team, *target, centring.TARGET_RATIO).item()
        for user, own in samples.items():
            samples[user] = own._replace(X=centring.shifted(own.X, self.offsets[:count]), y=own.y - self.target_offset)
        if self.box and is_bounded and (self.offsets.any() or self.target_offset):
            # For the solver, a bound on the model's intercept involves the coefficients too.
            self._on_intercept = [limits.Rows(np.eye(1, self.dimension, self.columns), *sides)]
            self.box[0][self.columns], self.box[1][self.columns] = -np.inf, np.inf

    def loss(self, samples: Samples, scale: float) -> tuple[list[Objective], list[Sets]]:
        if self.settings.method == "newton":
            return [self.model.likelihood(samples, scale)], []
        return self.model.share(samples, scale, self.team.bounds[-1])

    def penalty(self, model: Model) -> list[Objective]:
        """One user's equal part."""
        is_penalised = np.arange(self.dimension) % (self.dimension // model.outputs) < self.sites.features
        shares, (l1, l2) = is_penalised / self.team.bounds[-1], model.strengths()
        return [*([SquaredDistance(weights=l2 * shares)] if l2 else []), *([L1(l1 * shares)] if l1 else [])]

    def constraints(self, index: int) -> list[Sets]:
        if index not in self.private:
            private = self.request.limits.inequalities
            if isinstance(private, str | os.PathLike):
                path = files.user_file(Path(), os.fspath(private), index)
                given = limits.read_inequalities(
                    path, self.coefficients, self.dimension, self.notes, self.request.source.dialect
                )
            else:
                pair = private(index) if callable(private) else private
                given = limits.inequalities_from_arrays(pair, self.coefficients, self.dimension)
            self.private[index] = [self._centred(rows) for rows in given + self._on_intercept]
        return [*self.private[index], *([Box(*self.box)] if self.box else [])]

    def user(self, index: int) -> User:
        loss, families = self.loss(self.samples[index], self.model.scale(self.weight))
        self.terms[index] = [*self.penalty(self.model), *loss]
        return User(self.terms[index], [*families, *self.constraints(index)], self.start)

    def _centred(self, rows: limits.Rows) -> Slabs:
        moved = Matrix(rows.A).times(self.target_offset * np.eye(1, self.dimension, self.columns)[0])
        return Slabs(centring.shifted(rows.A, self.offsets, self.columns), rows.lower - moved, rows.upper - moved)

    def spreads(self) -> Array:
        """Each column's standard deviation. All ranks must ask together."""
        own = [moments(site.X) for site in self.samples.values()]
        return centring.pooled_moments(self.team, own, self.sites.rows, self.columns)[1]

    def by_output(self, x: Any) -> Any:
        """A row of the solver's coefficients and intercept for each output."""
        return x.reshape(self.model.outputs, -1)[:, : self.columns + 1]

    def uncentred(self, x: Array) -> Array:
        """The same in the data's own units."""
        rows = self.by_output(x).copy()
        rows[:, -1] += self.target_offset - np.sum(self.offsets * rows[:, :-1], axis=1)
        return rows

    def term_names(self) -> list[Any]:
        """Of those columns."""
        first = self.coefficients.first_index
        features = self.sites.names or [str(first + j) for j in range(self.sites.features)]
        return [*features, *(f"site={user}" for user in self.effects), "intercept"]
