"""The sites agree on which columns have levels, on those levels, and on what to do about gaps.

Counts travel first. A column's words follow only once the counts show that they are levels, and no identifiers.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted, listed, located, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.columns import Column
from randproj_mpi.models.encoding import MISSING_LEVEL, Encoding, in_order, level_counts
from randproj_mpi.models.samples import RawSite, role_key
from randproj_mpi.models.schema import Schema, Selection
from randproj_mpi.runtime.team import SharedInputError, Team

# Words are identifiers if over this share of them differ, and over the second number. Before its words are sent, the
# test is at each site, with the third share.
_DISTINCT_SHARE, _FEW_LEVELS, _DISTINCT_AT_A_SITE = 0.5, 20, 0.9
_LEAST_ALL_DISTINCT = 6  # so many words, if no two are alike
_AMOUNT = re.compile(r"[-+]?[$€£¥] ?[-\d.,]+|[-+]?[\d.,]+( ?[%$€£¥]| [^\W\d]{1,3})")


class _Tally(NamedTuple):
    """Of one column at one site."""

    numbers: int
    words: int
    distinct: int


def _features(site: RawSite) -> dict[str, Column]:
    return site.features if isinstance(site.features, dict) else {}


def _gaps(site: RawSite, selection: Selection) -> dict[str, Any]:
    """For each column that has gaps which cost a row, where they are."""
    columns = {role_key(role): column for role, column in site.roles.items()}
    columns |= {} if selection.missing == "mean" else _features(site)
    return {name: gaps for name, column in columns.items() if (gaps := column.is_missing()).any()}


def complete_rows(site: RawSite, selection: Selection) -> RawSite:
    gaps = _gaps(site, selection)
    if gaps and selection.missing == "refuse":
        row, name = min((int(own.argmax()), name) for name, own in gaps.items())
        raise InputError(
            f"{site.place(row, name)}: a missing value; fill it in, or give --missing drop or --missing mean"
        )
    return site.take(~np.any(list(gaps.values()), axis=0)) if gaps else site


def require_enough_rows(site: RawSite, categorical: list[str], labels: set[str], least: int) -> None:
    """The message leaves out the rare level and its count, which are what is to be hidden."""
    for role in {"weights", "exposure"} & set(site.roles) if least else ():
        site = site.take(site.roles[role].numbers != 0)  # the other rows add nothing to a sum
    cause = "it has" if 0 < site.rows < least else ""
    for name, column in _features(site).items() if least else ():
        if (name in categorical or column.words) and min(level_counts(column).values(), default=least) < least:
            cause = cause or f"a level of {cells.quoted(name)} has"
    for role in labels & set(site.roles) if least else ():
        if min(site.roles[role].word_counts().values(), default=least) < least:
            cause = cause or f"a class of the {role} has"
    if cause:
        raise InputError(
            f"{site.source} sends nothing, because {cause} fewer than {least} complete rows; merge or drop what is "
            "rare, leave the site out, or lower --min-rows"
        )


def _tally(column: Column) -> _Tally:
    words, gaps = np.count_nonzero(column.is_word()), np.count_nonzero(column.is_missing())
    return _Tally(len(column.numbers) - int(words + gaps), int(words), len(column.word_counts()))


def _stray(site: RawSite, name: str, is_discreet: bool) -> str | None:
    column = _features(site)[name]
    if column.codes is None or not column.is_word().any():
        return None
    row = int(column.is_word().argmax())
    cell = "a cell" if is_discreet else cells.quoted(column.words[column.codes[row]])
    return f"{site.place(row, name)}: {cell} is text, not a number like most of that column"


def _identifiers(name: str) -> str:
    return f"the column {cells.quoted(name)} is text that seldom repeats, like identifiers"


def _refusal(faults: list[str], names: list[str]) -> InputError:
    return InputError(
        f"{'; '.join(faults)}. Correct {'these' if faults[1:] else 'that'}, or give --drop {','.join(names)}; "
        "to take a column's values as levels all the same, name it in --categorical"
    )


def _kinds(everyone: list[dict[str, Any]], schema: Schema) -> dict[str, str]:
    """Of the columns that are not just numbers: levels, stray or identifiers."""
    found = {}
    for name in schema.features:
        tallies = [_Tally(*own[name]) for own in everyone]
        numbers, words = sum(own.numbers for own in tallies), sum(own.words for own in tallies)
        if name in schema.categorical:
            found[name] = "levels"
        elif 0 < words <= numbers:
            found[name] = "stray"
        elif words:
            is_varied = any(own.distinct > max(_FEW_LEVELS, _DISTINCT_AT_A_SITE * own.words) for own in tallies)
            found[name] = "identifiers" if is_varied else "levels"
    return found


def _columns_with_levels(team: Team, raw: dict[int, RawSite], schema: Schema, is_discreet: bool) -> list[str]:
    own = [{name: _tally(column) for name, column in _features(site).items()} for site in raw.values()]
    tallies = [found for part in team.collect(own) for found in part]
    kinds = team.decide(lambda: _kinds(tallies, schema))
    faults = {
        name: team.first(_stray(site, name, is_discreet) for site in raw.values())
        if kind == "stray"
        else _identifiers(name)
        for name, kind in kinds.items()
        if kind != "levels"
    }
    if faults:
        raise SharedInputError(str(_refusal(list(faults.values()), list(faults))))
    return list(kinds)


def agree_encoding(
    team: Team,
    raw: dict[int, RawSite],
    kept: dict[int, RawSite],
    schema: Schema,
    selection: Selection,
    notes: list[str],
) -> Encoding:
    """`kept` are the complete rows of `raw`."""
    with_levels = _columns_with_levels(team, raw, schema, selection.min_rows > 0)
    filled = [name for name in schema.features if name not in with_levels and selection.missing == "mean"]
    reports = [
        [
            {name: list(level_counts(_features(site)[name])) for name in with_levels},
            {name: _sum_and_count(_features(site)[name]) for name in filled},
            site.rows,
        ]
        for site in kept.values()
    ]
    everyone = [report for part in team.collect(reports) for report in part]
    levels, means, remarks = team.decide(lambda: _united(everyone, schema, selection.reference))
    notes += remarks
    return Encoding(schema.features, levels, means)


def _sum_and_count(column: Column) -> tuple[float, int]:
    return float(np.nansum(column.numbers)), int(np.isfinite(column.numbers).sum())


def _united(
    everyone: list[Any], schema: Schema, references: Sequence[str]
) -> tuple[dict[str, list[str]], dict[str, float], list[str]]:
    rows, remarks, means = sum(count for _, _, count in everyone), [], {}
    levels = {name: in_order({level for own, _, _ in everyone for level in own[name]}) for name in everyone[0][0]}
    # A truth value is a feature even if it never changes, as it would be as a number.
    levels |= {name: ["False", "True"] for name, own in levels.items() if own in (["False"], ["True"])}
    unfit = [
        name
        for name, own in levels.items()
        if name not in schema.categorical
        and (len(own) > max(_FEW_LEVELS, _DISTINCT_SHARE * rows) or len(own) == rows >= _LEAST_ALL_DISTINCT)
    ]
    if unfit:
        raise _refusal(list(map(_identifiers, unfit)), unfit)
    for name, own in levels.items():
        spellings = defaultdict(list)
        for level in own:
            spellings[cells.folded(level)].append(level)
        alike = next((group for group in spellings.values() if group[1:]), None)
        remarks += (
            [f"{listed(map(repr, alike))} are different levels of {name!r}; if they are one, spell them alike"]
            if alike
            else []
        )
        amounts = len(own) > 2 and all(map(_AMOUNT.fullmatch, set(own) - {MISSING_LEVEL}))
        remarks += (
            [f"{name!r} was taken as levels, such as {own[0]!r}; for numbers, remove the units"] if amounts else []
        )
        remarks += [f"{name!r} has only the level {own[0]!r}, so it gives no feature"] if len(own) == 1 else []
        kinds = {
            tuple({cells.is_number(level) for level in of[name] if level != MISSING_LEVEL}) for of, _, _ in everyone
        }
        if {(True,), (False,)} <= kinds:
            remarks.append(
                f"some sites write {name!r} in numbers and others in words, which are different levels; code it alike"
            )
    features = {f"{name}={level}": (name, level) for name, own in levels.items() for level in own}
    for reference in references:
        if reference not in features:
            raise unknown("reference level", reference, features)
        name, level = features[reference]
        levels[name].sort(key=level.__ne__)
    for name in everyone[0][1]:
        total, count = np.sum([sums[name] for _, sums, _ in everyone], axis=0)
        if not count:
            raise InputError(f"the column {name!r} is empty at every site, so it has no mean; leave it out with --drop")
        means[name] = float(total / count)
    return levels, means, remarks


def count_dropped(
    team: Team,
    raw: dict[int, RawSite],
    kept: dict[int, RawSite],
    selection: Selection,
    are_sites: bool,
    place: str,
    notes: list[str],
) -> list[int]:
    """For each user. Unless they `are_sites`, users only have a part of one table."""
    own = [
        [
            site.rows,
            kept[user].rows,
            {_shown(name): int(gaps.sum()) for name, gaps in _gaps(site, selection).items()}
            if kept[user] is not site
            else {},
        ]
        for user, site in raw.items()
    ]
    everyone = [report for part in team.collect(own) for report in part]

    def judged() -> tuple[list[int], list[str]]:
        rows, left = (sum(report[at] for report in everyone) for at in range(2))
        gaps = sum((Counter(report[2]) for report in everyone), Counter())
        for user, (own_rows, own_left, own_gaps) in enumerate(everyone if are_sites else ()):
            if own_rows and not own_left:
                with located(f"user {user}"):
                    raise _too_many_gaps(f"none of its {counted(own_rows, 'row')} is complete", own_gaps, selection)
        if 2 * left < rows:
            raise _too_many_gaps(f"{place}: only {left:,} of the {rows:,} rows are complete", gaps, selection)
        dropped = [before - after for before, after, _ in everyone]
        by_site = f"; by site: {listed(dropped, 16)}" if are_sites else ""
        remark = f"dropped {rows - left:,} of {rows:,} rows, for gaps in {_by_count(gaps)}{by_site}"
        return dropped, [remark] * (left < rows)

    dropped, remarks = team.decide(judged)
    notes += remarks
    return dropped


def _shown(name: str) -> str:
    return f"the {name[1:]}" if name[0] == "\0" else cells.quoted(name)


def _by_count(gaps: dict[str, int]) -> str:
    return listed(f"{name} ({count:,})" for name, count in sorted(gaps.items(), key=lambda pair: (-pair[1], pair[0])))


def _too_many_gaps(loss: str, gaps: dict[str, int], selection: Selection) -> InputError:
    remedy = (
        "fill those in"
        if selection.missing == "mean"
        else "leave the worst out with --drop or --columns, or fill them with --missing mean"
    )
    return InputError(f"{loss}, for gaps in {_by_count(gaps)}; {remedy}")
