"""Problem files. docs/problem-files.md describes the format."""

import inspect
import re
import sys
import tomllib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import fields
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import randproj_mpi.operators as operators
from randproj_mpi.constraints import sampling
from randproj_mpi.errors import InputError, counted, listed, located, unknown
from randproj_mpi.io import files, networks, parameters, variables
from randproj_mpi.io.tables import Dialect
from randproj_mpi.io.text import read_text
from randproj_mpi.kernels import arrays
from randproj_mpi.kernels.operators import Objective, Sets
from randproj_mpi.network.graph import checked_users
from randproj_mpi.problem import SETTING_NAMES, Settings, User

FORMAT = 2
_SINCE_FORMAT_2 = ("variables", "couplings")


class Kind(NamedTuple):
    make: Callable[..., Any]
    required: tuple[str, ...]
    parameters: tuple[str, ...]
    axes: dict[str, int]  # of each parameter


def _kind(make: Any) -> Kind:
    parameters = inspect.signature(make).parameters
    required = tuple(name for name, parameter in parameters.items() if parameter.default is parameter.empty)
    return Kind(make, required, tuple(parameters), {name: make._axes.get(name, 1) for name in parameters})


def _kinds(classes: Iterable[Any], base: type = object) -> dict[str, Kind]:
    chosen: list[Any] = [make for make in classes if isinstance(make, type) and issubclass(make, base)]
    return {make._kind: _kind(make) for make in chosen}


KINDS = {
    "objective": _kinds(vars(operators).values(), Objective),
    "constraints": _kinds(vars(operators).values(), Sets),
    "sampling": {name: Kind(name.__str__, (), (), {}) for name in sampling.NAMED}
    | _kinds([sampling.WeightedSampling, sampling.MarkovSampling]),
}
_DIALECT_KEYS = tuple(field.name for field in fields(Dialect))
_TOP_KEYS = ("format", "dimension", "users", "start", "network", "solver", *KINDS, *_SINCE_FORMAT_2)


class Term(NamedTuple):
    section: str
    label: str
    kind: Kind
    given: dict[str, Any]  # the parameters written in its table
    file: str | None
    users: list[int] | None
    dialect: Dialect


class ProblemFile:
    """Checks the file's structure at once, and opens a user's data only when that user is asked for."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.notes: list[str] = []
        document = _parsed(path, self.notes)
        newer = [key for key in _SINCE_FORMAT_2 if key in document]
        if "format" not in document:
            raise InputError(f"{path} does not give its format; add the line `format = {2 if newer else 1}` at the top")
        files.require_format(path, document["format"], FORMAT)
        with located(str(path)):
            if newer and document["format"] < 2:
                raise InputError(f"format 1 has no [[{newer[0]}]]; change the line at the top to `format = 2`")
            for key in document:
                if key in SETTING_NAMES and key not in _TOP_KEYS:
                    raise InputError(f"{key} is an option of the solver; move it under [solver]")
            _require_known(document, _TOP_KEYS)
            self.users = checked_users(document["users"]) if "users" in document else None
            self.dimension = arrays.checked_dimension(document["dimension"]) if "dimension" in document else None
            self.start = document.get("start")
            with located("[solver]"):
                self.options = _table(document.get("solver", {}))
                _require_known(self.options, SETTING_NAMES)
                Settings(**self.options)
            with located("[network]"):
                self.network = networks.anchored(document.get("network", {}), path.parent)
            self.terms = [term for section in KINDS for term in _terms(section, document.get(section, []))]
            self.terms += _couplings(document.get("couplings", []))
            self.variables = list(_variables(document.get("variables", [])))
            if self.variables and self.dimension:
                raise InputError("with [[variables]], each user has as many as it names; remove `dimension`")
            if document.get("couplings") and not self.variables:
                raise InputError("[[couplings]] act on users' own variables; name those in a [[variables]] table")
            if all(term.section == "sampling" for term in self.terms):
                raise InputError("there is nothing to solve; add an [[objective]] or a [[constraints]] table")

    def implied_users(self) -> int:
        """As many as the terms name, or as have files here. No file is opened."""
        counts = [0]
        tables = [(term.users, [term.file, *term.given.values()]) for term in self.terms]
        tables += [(table.users, [table.names]) for table in self.variables]
        for users, values in tables:
            paths = [value for value in values if isinstance(value, str)]
            counts += [files.count_user_files(self.path.parent, path) for path in paths if users is None]
            counts += [user + 1 for user in users or ()]
        return max(counts)

    def require_users(self, users: int) -> None:
        tables: list[Term | variables.Variables] = [*self.terms, *self.variables]
        for table in tables:
            if absent := [user for user in table.users or () if user >= users]:
                raise InputError(
                    f"{self.path}: {table.label} is for user {absent[0]}, but the users are 0 to {users - 1}; "
                    "correct the list, or the number of users"
                )

    def user(self, index: int) -> User:
        parts: dict[str, list[Any]] = {section: [] for section in (*KINDS, "couplings")}
        names = variables.names_of(index, self.variables, self.path, self.notes) if self.variables else None
        dimension = len(names) if names else self.dimension
        for term in self.terms:
            if term.users is None or index in term.users:
                values, sources = self._values(term, index)
                with self._blaming(term.label, sources):
                    if term.section == "couplings":
                        values["variables"] = dimension
                    parts[term.section].append(part := term.kind.make(**values))
                    if term.section in ("objective", "constraints") and (dimension := dimension or part._dimension):
                        _require_size(part, dimension, names)
        start, source = self._value("start", 1, 0 if self.start is None else self.start, index, Dialect())
        with self._blaming("start", {"start": source}):
            start = arrays.numbers("start", start, 0, 1)
            start = arrays.expanded("start", start, dimension) if dimension else start
        sampler = (parts["sampling"] or [None])[-1]
        return User(parts["objective"], parts["constraints"], start, sampler, names, parts["couplings"])

    @contextmanager
    def _blaming(self, label: str, sources: dict[str, Path]) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{label}, {sources.get(error.parameter or '', self.path)}: {error}") from None

    def _value(self, name: str, axes: int, given: Any, index: int, dialect: Dialect) -> tuple[Any, Path]:
        if not isinstance(given, str):
            return given, self.path
        path = files.user_file(self.path.parent, given, index)
        with located(f"parameter {name}"):
            return parameters.read_array(path, name, axes, self.notes, dialect), path

    def _values(self, term: Term, index: int) -> tuple[dict[str, Any], dict[str, Path]]:
        values, sources = {}, {}
        with located(term.label):
            for name, given in term.given.items():
                values[name], sources[name] = self._value(name, term.kind.axes[name], given, index, term.dialect)
            wanted = {name: axes for name, axes in term.kind.axes.items() if name not in values}
            if term.file is not None and wanted:
                path = files.user_file(self.path.parent, term.file, index)
                with located(f"parameter{'s' * (len(wanted) > 1)} {listed(wanted)}"):
                    found, present = parameters.read_named(path, wanted, self.notes, term.dialect)
                self._require_intended(
                    term, path, [name for name in wanted if name not in found], present, bool(found or values)
                )
                values, sources = values | found, sources | dict.fromkeys(found, path)
        return values, sources

    def _require_intended(self, term: Term, path: Path, absent: list[str], present: list[str], has_any: bool) -> None:
        """A parameter under a misspelt name must not quietly fall back to its default."""
        used = {name for other in self.terms if other.file == term.file for name in other.kind.parameters}
        unused = [name for name in present if name not in used and name.split("_")[0] not in used & {"A", "Q"}]
        unused = [name for name in unused if path.suffix.lower() == ".npz" or name.lower() not in used]
        for name in absent:
            misspelt = get_close_matches(name.lower(), [stranger.lower() for stranger in unused], cutoff=0.8)
            if misspelt or name in term.kind.required or not has_any or {"lower", "upper"} <= set(absent):
                raise InputError(
                    f"{path} has nothing named {name}, only {listed(present)}; "
                    "name its arrays as the parameters, or give this one in the problem file"
                )
        if absent and unused:
            self.notes.append(
                f"{term.label} takes the default {listed(absent)}; nothing uses {listed(unused)} in {term.file}"
            )


def _parsed(path: Path, notes: list[str]) -> dict[str, Any]:
    text = read_text(path, notes).decode()
    try:
        document = tomllib.loads(text)
        place = next(_oversized(document), None)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct it there") from None
    except ValueError:  # Python refuses to read thousands of digits
        longest = max(re.finditer(r"[\d_]+", text), key=lambda digits: len(digits[0]))
        place = f"line {len(text[: longest.end()].splitlines())}"
    if place is not None:
        raise InputError(f"{path}, {place.lstrip('.')}: a whole number is too large; it must be below 1.8e308 in size")
    return document


def _oversized(value: Any) -> Iterator[str]:
    """The places of whole numbers that no float can hold."""
    if isinstance(value, dict):
        yield from (f".{key}{place}" for key, item in value.items() for place in _oversized(item))
    elif isinstance(value, list):
        yield from (f"[{position}]{place}" for position, item in enumerate(value) for place in _oversized(item))
    elif isinstance(value, int) and abs(value) > sys.float_info.max:
        yield ""


def _require_size(part: Objective | Sets, dimension: int, names: list[str] | None) -> None:
    try:
        part._sized(dimension)
    except InputError as error:
        if not names or part._dimension in (0, None, dimension):
            raise
        raise arrays.refuse(
            error.parameter or "it",
            f"has {counted(part._dimension, 'coordinate')}, but the user has {counted(dimension, 'variable')} "
            f"({listed(names, 4)}); give one for each, or correct [[variables]]",
        ) from None


def _table(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"found {value!r} where a table of keys belongs; see docs/problem-files.md")
    return {key.replace("-", "_"): item for key, item in value.items()}


def _require_known(table: dict[str, Any], keys: tuple[str, ...]) -> None:
    for key in table:
        if key not in keys:
            raise unknown("key", key, keys)


def _labelled(section: str, tables: Any) -> Iterator[tuple[str, Any]]:
    for position, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        yield f"[[{section}]] {position}", table


def _users(given: Any) -> list[int] | None:
    if given is not None and not (isinstance(given, list) and all(type(u) is int and u >= 0 for u in given)):
        raise InputError(f"users is {given!r}; here it must list user numbers from 0, such as [0, 3]")
    return given


def _terms(section: str, tables: Any) -> Iterator[Term]:
    for label, table in _labelled(section, tables):
        with located(label):
            table = _table(table)
            if "kind" not in table:
                raise InputError(f"it has no kind; give one of {listed(KINDS[section], 20)}")
            name = table.pop("kind")
            if not isinstance(name, str) or name not in KINDS[section]:
                raise unknown("kind", name, KINDS[section])
            yield _term(section, label, name, KINDS[section][name], table)


def _term(section: str, label: str, name: str, kind: Kind, table: dict[str, Any], taken: tuple[str, ...] = ()) -> Term:
    """From the rest of a table. The keys already `taken` from it are still offered in place of a misspelt one."""
    file, users = table.pop("file", None), _users(table.pop("users", None))
    dialect = Dialect(**{key: table.pop(key) for key in _DIALECT_KEYS if key in table})
    _require_known(table, (*taken, *kind.parameters, "file", "users", *_DIALECT_KEYS))
    if not isinstance(file, str | None):
        raise InputError(f'file is {file!r}; it must be a path, such as "user{{user}}.npz"')
    if file is None and (missing := [key for key in kind.required if key not in table]):
        raise InputError(f"{name} needs {listed(missing)}; give it here, or in a file")
    return Term(section, f"{label} ({name})", kind, table, file, users, dialect)


def _couplings(tables: Any) -> Iterator[Term]:
    by_name: dict[str, list[Term]] = {}
    for label, table in _labelled("couplings", tables):
        with located(label):
            table = _table(table)
            name, equal = table.pop("name", None), table.pop("equal", False)
            if not isinstance(name, str) or not name.strip():
                found = "it has no name" if name is None else f"name is {name!r}"
                raise InputError(f'{found}; give the text that all of its users know it by, such as name = "demand"')
            if not isinstance(equal, bool):
                raise InputError(f"equal is {equal!r}; it must be true or false, without quotes")
            kind = Kind(partial(variables.coupling, name, equal), ("A",), ("A", "b"), {"A": 2, "b": 1})
            term = _term("couplings", label, name, kind, table, ("name", "equal"))
            for earlier in by_name.setdefault(name, []):
                if earlier.users is None or term.users is None or set(earlier.users) & set(term.users):
                    raise InputError(
                        f"some of its users already have {earlier.label}; "
                        "give the two tables `users` that do not overlap, or different names"
                    )
            by_name[name].append(term)
        yield term


def _variables(tables: Any) -> Iterator[variables.Variables]:
    for label, table in _labelled("variables", tables):
        with located(label):
            table = _table(table)
            _require_known(table, ("names", "users", "encoding"))
            names, dialect = variables.checked_names(table.get("names")), Dialect(encoding=table.get("encoding"))
            yield variables.Variables(label, names, _users(table.get("users")), dialect.encoding)
