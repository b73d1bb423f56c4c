"""What is wrong with a CVXPY model, in the terms in which it was written."""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
from cvxpy.constraints.finite_set import FiniteSet
from cvxpy.constraints.nonpos import Inequality
from cvxpy.constraints.zero import Equality

from randproj_mpi.errors import InputError

COMPARISONS = Equality, Inequality
_LONGEST_TEXT = 120


def check(problem: Any, shared: Any, couplings: Any) -> None:
    if not isinstance(problem, cp.Problem):
        raise InputError(f"from_cvxpy got {text_of(problem)}; pass a cp.Problem(objective, constraints)")
    for argument, given, example in (("shared", shared, "x"), ("couplings", couplings, "cp.sum(x) <= 3")):
        if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
            raise InputError(
                f'{argument} is {text_of(given)}; give a dict with strings for keys, such as {{"name": {example}}}'
            )
    for name, expression in shared.items():
        _check_shared(name, expression)
    for name, constraint in couplings.items():
        _check_coupling(name, constraint, problem)
    parts = {
        "the objective": problem.objective,
        **{f"constraints[{k}]": constraint for k, constraint in enumerate(problem.constraints)},
        **{f"the coupling {name!r}": constraint for name, constraint in couplings.items()},
        **{f"the shared {name!r}": expression for name, expression in shared.items()},
    }
    for place, part in parts.items():
        _check_part(place, part)


def _check_shared(name: str, expression: Any) -> None:
    place = f"the shared {name!r} is {text_of(expression)}"
    if not isinstance(expression, cp.Expression):
        raise InputError(f"{place}; give a CVXPY variable or an affine expression. A constraint belongs in `couplings`")
    if not expression.is_affine():
        raise InputError(f"{place}, which is not affine; share a variable, and bound it by that expression")
    if expression.is_complex():
        raise InputError(f"{place}, which is complex; share its cp.real and cp.imag under two names")


def _check_coupling(name: str, constraint: Any, problem: Any) -> None:
    place = f"the coupling {name!r} is {text_of(constraint)}"
    if not isinstance(constraint, COMPARISONS):
        raise InputError(f"{place}; write it with ==, <= or >= on a CVXPY expression, such as cp.Constant(0) >= load")
    if constraint.expr.is_complex():
        raise InputError(f"{place}, which is complex; couple its cp.real and cp.imag under two names")
    if any(constraint is other for other in problem.constraints):
        raise InputError(f"{place}, which is in the problem too, so it would bind this user alone; take it out of that")


def _check_part(place: str, part: Any) -> None:
    if isinstance(part, FiniteSet):
        raise InputError(
            f"{place} is a FiniteSet, which needs integer variables, so it is not convex; give bounds instead"
        )
    if place.startswith(("the shared", "the coupling")) and not part.size:
        raise InputError(f"{place} has no entries; leave it out")
    for variable in part.variables():
        if variable.attributes["boolean"] or variable.attributes["integer"]:
            raise InputError(
                f"{place}, {text_of(part)}, has the integer variable {variable.name()}, so it is not convex; "
                "make it continuous, with bounds"
            )
    for parameter in part.parameters():
        if parameter.value is None:
            raise InputError(
                f"{place}, {text_of(part)}, has the parameter {parameter.name()} with no value; set its .value"
            )
    if not part.is_dcp():
        culprit = _innermost_fault(part)
        detail = "" if culprit is part else f", because of {text_of(culprit)}"
        raise InputError(
            f"{place}, {text_of(part)}, is not convex by CVXPY's rules (DCP){detail}; rewrite it so that it is"
        )


def _innermost_fault(part: Any) -> Any:
    return next((_innermost_fault(argument) for argument in part.args if not argument.is_dcp()), part)


def text_of(part: Any) -> str:
    text = " ".join(str(part).split())
    return text if len(text) <= _LONGEST_TEXT else f"{text[: _LONGEST_TEXT // 2]} ... {text[-_LONGEST_TEXT // 2 :]}"
