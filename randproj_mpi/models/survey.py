"""The sites agree on which columns have levels, on those levels, and on what to do about gaps.

Counts travel first. A column's words follow only once the counts show that they are levels, and no identifiers.
A refusal quotes one cell, unless --min-rows is set.
"""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from randproj_mpi.errors import InputError, counted, listed, located, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.columns import Column
from randproj_mpi.kernels.arrays import Array
from randproj_mpi.models.encoding import MISSING_LEVEL, Encoding, in_order, level_counts
from randproj_mpi.models.samples import RawSite, role_key
from randproj_mpi.models.schema import Schema, Selection
from randproj_mpi.models.sources import Source
from randproj_mpi.runtime.team import SharedInputError, Team

# Words are identifiers if over this share of them differ, and over the second number. Before its words are sent, the
# test is at each site, with the third share.
_DISTINCT_SHARE, _FEW_LEVELS, _DISTINCT_AT_A_SITE = 0.5, 20, 0.9
_LEAST_ALL_DISTINCT = 6  # so many words, if no two are alike
# Codes are few whole numbers, each in many rows. Counts are too, so they must run from 1, or have a telling name.
_FEWEST_CODES, _MOST_UNNAMED_CODES, _ROWS_A_CODE = 3, 9, 10
_NAME_OF_CODES = re.compile(
    r"(?:.*[\W_])?(?:code|id|type|kind|cat(?:egory)?|group|grp|class|status|region|state|country|district|site"
    r"|cent(?:er|re)|ward|arm|race|ethnicity|occupation|colou?r|brand)",
    re.IGNORECASE,
)
_SIGNS_OF_LEVELS = {
    "declared": "has a categorical type",
    "codes": "holds a few whole numbers that may be the codes of categories",
}
_AMOUNT = re.compile(r"[-+]?[$€£¥] ?[-\d.,]+|[-+]?[\d.,]+( ?[%$€£¥]| [^\W\d]{1,3})")
_CURRENCY, _DIGITS = r"(?:[A-Z]{0,2}[$€£¥₹]|USD|EUR|GBP|CHF)", r"\d[\d.,'\s]*"
# Text that stands for a number: what it is, and how to make it one.
_DISGUISES = {
    rf"[-+(]?(?:{_CURRENCY}\s?-?{_DIGITS}|{_DIGITS}{_CURRENCY})\)?": "money: for numbers, remove the currency",
    r"[-+]?[\d.,]+\s?%": "a percentage: for numbers, remove the % sign",
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])(?:\d\d?|[A-Za-z]{3})\2(?:\d\d){1,2})(?:[ T]\d.*)?": (
        "a date: for numbers, give the days since some date"
    ),
}


class _Tally(NamedTuple):
    """Of one column at one site."""

    numbers: int
    words: int
    distinct: int
    is_categorical: bool
    codes: int | None  # how many distinct numbers, if they could be the codes of categories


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
        rules = "--missing drop" + " or --missing mean" * (not _is_role(name))
        raise InputError(f"{site.place(row, name)}: a missing value; fill it in, or give {rules}")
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


def _code_count(name: str, numbers: Array) -> int | None:
    is_named = bool(_NAME_OF_CODES.fullmatch(name))
    for part in (numbers[:_FEW_LEVELS], numbers):  # the first few rule out most columns
        values = np.unique(part[~np.isnan(part)])
        if is_named:
            are_codes = len(values) <= _FEW_LEVELS and (values == values.round()).all()
        else:
            are_codes = set(values.tolist()) <= set(range(1, _MOST_UNNAMED_CODES + 1))
        if not are_codes:
            return None
    return len(values) if is_named or values.max(initial=0) == len(values) else 0


def _tally(name: str, column: Column) -> _Tally:
    words, gaps = np.count_nonzero(column.is_word()), np.count_nonzero(column.is_missing())
    numbers, distinct = len(column.numbers) - int(words + gaps), len(column.word_counts())
    return _Tally(numbers, int(words), distinct, column.is_categorical, _code_count(name, column.numbers))


def _look_like_codes(tallies: list[_Tally]) -> bool:
    counts = [own.codes for own in tallies if own.codes is not None]
    rows = sum(own.numbers for own in tallies)
    return len(counts) == len(tallies) and _FEWEST_CODES <= max(counts) <= rows / _ROWS_A_CODE


def _stray(site: RawSite, name: str, is_discreet: bool) -> str | None:
    column = _features(site)[name]
    if column.codes is None or not column.is_word().any():
        return None
    row = int(column.is_word().argmax())
    cell = "a cell" if is_discreet else cells.quoted(column.words[column.codes[row]])
    return f"{site.place(row, name)}: {cell} is text, not a number like most of that column"


def _first_word(site: RawSite, name: str) -> str | None:
    return next(iter(_features(site)[name].word_counts()), None)


def _identifiers(name: str, sample: str | None) -> str:
    fault = f"the column {cells.quoted(name)} is text that seldom repeats"
    if sample is None:
        return f"{fault}, like identifiers"
    disguise = next((what for pattern, what in _DISGUISES.items() if re.fullmatch(pattern, sample)), None)
    return f"{fault}, such as {cells.quoted(sample)}, " + (f"which is {disguise}" if disguise else "like identifiers")


def _refusal(faults: list[str], names: list[str]) -> InputError:
    return InputError(
        f"{'; '.join(faults)}. Correct {'these' if faults[1:] else 'that'}, or give --drop {','.join(names)}; "
        "to take a column's values as levels all the same, name it in --categorical"
    )


def _kinds(everyone: list[dict[str, Any]], schema: Schema) -> dict[str, str]:
    """Of the columns that are not just numbers: levels, stray, identifiers, declared (as categorical) or codes."""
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
        elif any(own.is_categorical for own in tallies):
            found[name] = "declared"
        elif _look_like_codes(tallies):
            found[name] = "codes"
    return found


def _columns_with_levels(
    team: Team, raw: dict[int, RawSite], schema: Schema, is_discreet: bool, notes: list[str]
) -> list[str]:
    own = [{name: _tally(name, column) for name, column in _features(site).items()} for site in raw.values()]
    tallies = team.concatenate(own)
    kinds = team.decide(lambda: _kinds(tallies, schema))
    faults = {
        name: team.first(_stray(site, name, is_discreet) for site in raw.values())
        if kind == "stray"
        else _identifiers(name, None if is_discreet else team.first(_first_word(site, name) for site in raw.values()))
        for name, kind in kinds.items()
        if kind in ("stray", "identifiers")
    }
    if faults:
        raise SharedInputError(str(_refusal(list(faults.values()), list(faults))))
    for doubt, sign in _SIGNS_OF_LEVELS.items():
        if names := [cells.quoted(name) for name, kind in kinds.items() if kind == doubt]:
            subject = f"each of {listed(names)}" if names[1:] else names[0]
            notes.append(
                f"{subject} {sign}, but was fitted as a number; for a feature for each level, name it in "
                "--categorical (in Python, categorical=[...])"
            )
    return [name for name, kind in kinds.items() if kind == "levels"]


def agree_encoding(
    team: Team,
    raw: dict[int, RawSite],
    kept: dict[int, RawSite],
    schema: Schema,
    selection: Selection,
    notes: list[str],
) -> Encoding:
    """`kept` are the complete rows of `raw`."""
    with_levels = _columns_with_levels(team, raw, schema, selection.min_rows > 0, notes)
    filled = [name for name in schema.features if name not in with_levels and selection.missing == "mean"]
    reports = [
        [
            {name: list(level_counts(_features(site)[name])) for name in with_levels},
            {name: _sum_and_count(_features(site)[name]) for name in filled},
            site.rows,
        ]
        for site in kept.values()
    ]
    everyone = team.concatenate(reports)
    levels, means, remarks = team.decide(lambda: _united(everyone, schema, selection))
    notes += remarks
    return Encoding(schema.features, levels, means)


def _sum_and_count(column: Column) -> tuple[float, int]:
    return float(np.nansum(column.numbers)), int(np.isfinite(column.numbers).sum())


def _united(
    everyone: list[Any], schema: Schema, selection: Selection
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
        samples = {name: next(filter(cells.is_text, levels[name]), None) for name in unfit if not selection.min_rows}
        raise _refusal([_identifiers(name, samples.get(name)) for name in unfit], unfit)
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
    for reference in selection.reference:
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


class _Losses(NamedTuple):
    """Of one user's rows."""

    rows: int
    left: int
    gaps: dict[str, int]  # by column
    gap_words: dict[str, list[str]]


def _losses(site: RawSite, kept: RawSite, selection: Selection) -> _Losses:
    gaps = {} if kept is site else {name: int(at.sum()) for name, at in _gaps(site, selection).items()}
    columns = _features(site) | {role_key(role): column for role, column in site.roles.items()}
    return _Losses(site.rows, kept.rows, gaps, {name: list(columns[name].gap_words) for name in gaps})


def count_dropped(
    team: Team, raw: dict[int, RawSite], kept: dict[int, RawSite], source: Source, default_target: str, notes: list[str]
) -> list[int]:
    """For each user. `default_target` is the target's name, if nobody chose it."""
    own = [_losses(site, kept[user], source.selection) for user, site in raw.items()]
    everyone = [_Losses(*report) for report in team.concatenate(own)]
    dropped, remarks = team.decide(lambda: _judged_losses(everyone, source, default_target))
    notes += remarks
    return dropped


def _judged_losses(everyone: list[_Losses], source: Source, default_target: str) -> tuple[list[int], list[str]]:
    for user, own in enumerate(everyone if source.has_sites else ()):
        if own.rows and not own.left:
            loss = f"none of its {counted(own.rows, 'row')} is complete"
            with located(f"user {user}"):
                raise _too_many_gaps(loss, [own], source.selection, default_target)
    rows, left = sum(own.rows for own in everyone), sum(own.left for own in everyone)
    if 2 * left < rows:
        loss = f"{source.pattern or 'the data'}: only {left:,} of the {rows:,} rows are complete"
        raise _too_many_gaps(loss, everyone, source.selection, default_target)
    dropped = [own.rows - own.left for own in everyone]
    by_site = f"; by site: {listed(dropped, 16)}" if source.has_sites else ""
    remark = f"dropped {rows - left:,} of {rows:,} rows, for gaps in {_by_count(everyone, default_target)}{by_site}"
    return dropped, [remark + _gap_words(everyone, default_target)] * (left < rows)


def _is_role(name: str) -> bool:
    return name.startswith(role_key(""))


def _shown(name: str, default_target: str) -> str:
    if name == role_key("target") and default_target:
        return f"the target {cells.quoted(default_target)}"
    return f"the {name[1:]}" if _is_role(name) else cells.quoted(name)


def _all_gaps(losses: list[_Losses]) -> Counter[str]:
    return sum((Counter(own.gaps) for own in losses), Counter())


def _by_count(losses: list[_Losses], default_target: str) -> str:
    gaps = {_shown(name, default_target): count for name, count in _all_gaps(losses).items()}
    return listed(f"{name} ({count:,})" for name, count in sorted(gaps.items(), key=lambda pair: (-pair[1], pair[0])))


def _gap_words(losses: list[_Losses], default_target: str) -> str:
    """Among other words, NA may be North America."""
    pairs = {(word, name) for own in losses for name, words in own.gap_words.items() for word in words}
    found = listed(f"{word!r} in {_shown(name, default_target)}" for word, name in sorted(pairs))
    return f". {found} counted as a gap; if it is a level, spell it otherwise" if pairs else ""


def _too_many_gaps(loss: str, losses: list[_Losses], selection: Selection, default_target: str) -> InputError:
    gaps = _all_gaps(losses)
    worst = max(gaps, key=lambda name: (gaps[name], _is_role(name)))
    # A target, or another role, can be neither left out nor filled with a mean.
    if selection.missing == "mean" or _is_role(worst):
        remedy = "fill those in"
    else:
        remedy = "leave the worst out with --drop or --columns, or fill them with --missing mean"
    return InputError(
        f"{loss}, for gaps in {_by_count(losses, default_target)}; {remedy}{_gap_words(losses, default_target)}"
    )
