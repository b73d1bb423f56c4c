"""Users' own variables and couplings: checking them, and turning them into a plan of who shares what."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from randproj_mpi.constraints.linear import Slabs
from randproj_mpi.errors import InputError, located
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.operators import Sets
from randproj_mpi.methods.local import LocalProblem
from randproj_mpi.network.graph import Network
from randproj_mpi.network.sharing import CouplingShare, Declaration, Name, holders_of
from randproj_mpi.problem import Coupling, User
from randproj_mpi.runtime.sharing import Sharing
from randproj_mpi.runtime.team import Team

_MOST_NEAR_MISSES = 3
_SEPARATORS = re.compile(r"(?=[\s_-])(?:(?<!\d)[\s_-]+|[\s_-]+(?!\d))")
_LONG_WORD = re.compile(r"[^\W\d]{5,}")


def _checked_name(given: Any) -> Name:
    name = given.item() if isinstance(given, np.generic) else given
    if isinstance(name, bool) or not isinstance(name, str | int):
        raise InputError(f"variables holds {name!r}; each name must be a string or a whole number")
    return name


def checked_names(given: Any) -> list[Name]:
    if isinstance(given, str | bytes | set | frozenset) or not np.iterable(given):
        raise InputError(f"variables is {given!r}; give a list of names, in the order of the operators' coordinates")
    names = list(given)
    if not set(map(type, names)) <= {str, int}:
        names = [_checked_name(name) for name in names]
    if not names:
        raise InputError("variables is empty; give each user at least one")
    if len(set(names)) < len(names):
        raise InputError(f"variables names {Counter(names).most_common(1)[0][0]!r} twice; give each name once")
    return names


def checked_couplings(given: Any, variables: list[Name] | None) -> list[Coupling]:
    checked: dict[str, Coupling] = {}
    for coupling in [] if given is None else given if isinstance(given, list | tuple) else [given]:
        if not isinstance(coupling, Coupling) or not isinstance(coupling.name, str):
            raise InputError(
                f"couplings holds {coupling!r}; it takes rp.Coupling(name, A, b), with a string for a name"
            )
        if variables is None:
            raise InputError(f"the coupling {coupling.name!r} needs variables of the user's own; give it `variables`")
        if not isinstance(coupling.equal, bool | np.bool_):
            raise InputError(f"the coupling {coupling.name!r} has equal={coupling.equal!r}; give True or False")
        if coupling.name in checked:
            raise InputError(f"the coupling {coupling.name!r} is given twice; add the two up, or rename one")
        with located(f"the coupling {coupling.name!r}"):
            A = arrays.matrix("A", coupling.A)
            if A.shape[1] != len(variables) or not A.shape[0]:
                raise arrays.refuse(
                    "A", f"has shape {A.shape}; it needs rows of {len(variables)}, one for each variable"
                )
            b = arrays.expanded("b", arrays.numbers("b", coupling.b, 0, 1), A.shape[0], "row of A")
        checked[coupling.name] = replace(coupling, A=A, b=b, equal=bool(coupling.equal))
    return list(checked.values())


def share_out(team: Team, problems: list[LocalProblem], network: Network | None) -> tuple[Sharing, list[str]]:
    """Give each local problem its share and its couplings' rows. Also returns warnings about the names."""
    users = [problem.user for problem in problems]
    couplings: list[Any] = [user.couplings for user in users]
    own: list[Any] = [
        [user.variables, [[part.name, len(part.b), part.equal] for part in of_user], user._has_typed_names()]
        for user, of_user in zip(users, couplings, strict=True)
    ]
    declared = team.concatenate(own)
    everyone = [Declaration(names, of_user) for names, of_user, _ in declared]
    slips = _compare_expressions(team, users)
    cautions = team.first(caution for at, user in enumerate(users) for caution in user._cautions(users[:at]))
    sharing = Sharing.planned(team, everyone, network)
    with team.checking():
        for problem, share, (names, *_), of_user in zip(problems, sharing.shares, own, couplings, strict=True):
            given, problem.share, problem.names = {coupling.name: coupling for coupling in of_user}, share, names
            for part in share.couplings:
                with located(f"user {problem.index}, the coupling {part.name!r}"):
                    problem.couplings.append(_rows(part, given.get(part.name), share.size))
    remarks = _remarks(everyone, all(typed for *_, typed in declared), bool(sharing.names)) or slips
    return sharing, team.announce(remarks) + ([cautions] if cautions else [])


def _compare_expressions(team: Team, users: list[User]) -> list[str]:
    """Refuses one name in two shapes. Returns, on the monitor, warnings about names. Only names and shapes travel."""
    own = [user._shared_expressions() for user in users]
    plain = [[[*what, shape] for what, (shape, _) in of_user.items()] for of_user in own]
    holders: dict[tuple[str, str], dict[int, tuple[int, ...]]] = {}
    for user, of_user in enumerate(team.concatenate(plain)):
        for kind, name, shape in of_user:
            holders.setdefault((kind, name), {})[user] = tuple(shape)
    clashes = (
        [user, *what, first, shapes[first]]
        for what, shapes in holders.items()
        for first in [min(shapes)]
        for user in shapes
        if shapes[user] != shapes[first]
    )
    if clash := team.announce(next(clashes, None)):
        user, kind, name, first, its_shape = clash
        with team.checking(), located(f"user {user}"):
            if user in team.own_users:
                shape, text = own[user - team.own_users.start][kind, name]
                raise InputError(
                    f"the {kind} {name!r} is {text}, of shape {shape}, but at user {first} it has the shape "
                    f"{tuple(its_shape)}; give it one shape, or two names"
                )
    return _slips({name: list(shapes) for (kind, name), shapes in holders.items() if kind == "shared"})


def _slips(holders: dict[str, list[int]]) -> list[str]:
    """Names that were given in order to be shared, and differ from another only by a letter more or less."""
    shortened = {name[:at] + name[at + 1 :]: name for name in holders for at in range(len(name)) if name[at].isalpha()}
    pairs = [(short, long) for short, long in shortened.items() if short in holders and len(short) > 2]
    return [
        f"only user {holders[lone][0]} shares {lone!r}; did you mean {other!r}, which user {holders[other][0]} has?"
        for pair in pairs
        for lone, other in [sorted(pair, key=lambda name: len(holders[name]))]
        if len(holders[lone]) == 1 and holders[lone][0] not in holders[other]
    ][:_MOST_NEAR_MISSES]


def _rows(part: CouplingShare, given: Coupling | None, size: int) -> Sets:
    """A x - b + (the flows out) - (the flows in), against 0. A user that only relays has just the flows."""
    each = np.arange(part.rows)
    entries: list[tuple[Any, Any, Any]] = [(each, first + each, np.full(part.rows, sign)) for first, sign in part.flows]
    b: Any = np.zeros(part.rows)
    if given:
        A, b = arrays.sparse(given.A), given.b
        entries.append((A.entry_rows(), A.indices, A.data))
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return Slabs(arrays.sparse_from_entries(rows, columns, values, (part.rows, size)), b if part.equal else -np.inf, b)


def _remarks(everyone: list[Declaration], may_be_slips: bool, shares_variables: bool) -> list[str]:
    """On names that only one user has, where sharing was clearly meant."""
    if len(everyone) < 2:
        return []
    has_words = any(set(map(type, own.variables)) != {int} for own in everyone)
    found = _near_misses("variable", holders_of(everyone)) if may_be_slips and has_words else []
    couplings = holders_of([Declaration([name for name, *_ in own.couplings], []) for own in everyone])
    found += _near_misses("coupling", couplings) or _loners(couplings)
    if not (found or couplings or shares_variables):
        return ["the users share no variable and no coupling, so each solves a problem of its own"]
    return found


def _near_misses(kind: str, holders: dict[Name, list[int]]) -> list[str]:
    return [
        f"only user {holders[name][0]} has the {kind} {name!r}, so it is private; "
        f"did you mean {other!r}, which user {holders[other][0]} has?"
        for name, other in islice(_look_alikes(holders), _MOST_NEAR_MISSES)
    ]


def _loners(couplings: dict[Name, list[int]]) -> list[str]:
    return [
        f"only user {users[0]} has the coupling {name!r}, so nothing is added to it; check its name at the other users"
        for name, users in couplings.items()
        if len(users) == 1
    ][:_MOST_NEAR_MISSES]


def _look_alikes(holders: dict[Name, list[int]]) -> Iterable[tuple[Name, Name]]:
    """Names that differ only in case, spacing or type; or by one letter, from a name that is shared.

    Names that differ in a digit are the usual way to number things.
    """
    plain = dict(zip(holders, _plain(holders), strict=True))
    by_key: dict[str, list[Name]] = {}
    for name, key in plain.items():
        by_key.setdefault(key, []).append(name)
    shared = [name for name, users in holders.items() if len(users) > 1]
    for name in shared:
        for key in _without_a_letter(plain[name]):
            by_key.setdefault(key, []).append(name)
    # A slip of one letter changes neither end of a name, and that rules out most names at little cost.
    ends = {(plain[name][:1], plain[name][-1:], len(plain[name]) + more) for name in shared for more in (0, 1)}
    reported: set[Name] = set()
    for name, key in plain.items():
        users, others = holders[name], by_key[key]
        if len(users) == 1 and (key[:1], key[-1:], len(key)) in ends:
            shortened = (other for short in _without_a_letter(key) for other in by_key.get(short, ()))
            others = others + [other for other in shortened if len(holders[other]) > 1]
        if len(users) == 1 and len(others) > 1:
            others = [other for other in others if users[0] not in holders[other]]
            if others and others[0] not in reported:
                reported.add(name)
                yield name, others[0]


def _plain(names: Collection[Name]) -> list[str]:
    """In lower case, and without separators, except between digits."""
    joined = "\0".join(str(name).replace("\0", "") for name in names).lower()
    return _SEPARATORS.sub("", joined).split("\0") if names else []


def _without_a_letter(text: str) -> list[str]:
    """Only for a word long enough that one letter is likelier a slip than a label, as in "site a" and "site b"."""
    letters = [at for word in _LONG_WORD.finditer(text) for at in range(word.start() + 1, word.end() - 1)]
    return [text[:at] + text[at + 1 :] for at in letters]
