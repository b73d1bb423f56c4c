"""Numbers as people write them in a table's cells: with either decimal mark, and with grouped thousands."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import datetime, time
from decimal import Decimal
from typing import Any

MARKS = {"point": ".", "comma": ","}
TRUTHS = {"false": 0.0, "true": 1.0}
# What Excel shows for a formula that failed, in English, German, French, Spanish, Italian, Portuguese, Dutch
# and Russian.
_FAILED_FORMULAS = """
    #n/a #div/0! #value! #ref! #num! #name? #null! #spill! #calc!
    #nv #wert! #bezug! #zahl! #name? #überlauf!
    #valeur! #nombre! #nom? #nul!
    #n/d #¡div/0! #¡valor! #¡ref! #¡num! #¿nombre? #¡nulo!
    #valore! #rif! #nome? #nullo!
    #valor! #núm! #nulo!
    #n/b #deel/0! #waarde! #verw! #getal! #naam? #leeg!
    #н/д #дел/0! #знач! #ссылка! #число! #имя? #пусто!
"""
_MISSING = {"", "na", "n/a", "nan", "-nan", "null", "?", "-", "--", ".", "<na>", "missing", *_FAILED_FORMULAS.split()}
# The usual spellings of those, for a quick test.
GAPS = frozenset({"NaN", *_MISSING, *map(str.upper, _MISSING)})
_LOOK_ALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "})


def _pattern(mark: str, separators: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{separators}])\d{{3}}(?:\1\d{{3}})*)"
    # "5." is a number, but "5," is one followed by a delimiter.
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{mark}]\d{'*' if mark == '.' else '+'})?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {"point": _pattern(".", ", '"), "comma": _pattern(",", ". '")}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)


def parse(cell: str, decimal: str) -> float | None:
    """The number in the cell under one convention, if there is one."""
    text = cell.strip().translate(_LOOK_ALIKES)
    if match := _PATTERNS[decimal].fullmatch(text):
        return float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
    return float(text) if _INFINITY.fullmatch(text) else None


def readings(cell: str) -> dict[str, float]:
    """The cell's value under each convention in which it is a number."""
    return {decimal: value for decimal in MARKS if (value := parse(cell, decimal)) is not None}


def is_number(cell: str) -> bool:
    return bool(readings(cell))


def is_missing(cell: str) -> bool:
    return cell.strip().lower() in _MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def quoted(cell: str) -> str:
    return repr(cell if len(cell) <= 40 else cell[:40] + "...")


def written(value: Any, decimal: str | None) -> str:
    """A value from a file that knows its types, as a text file would hold it."""
    if isinstance(value, float | Decimal):
        return str(value).replace(".", MARKS[decimal or "point"])
    if isinstance(value, datetime) and value.time() == time():
        return str(value.date())
    return "" if value is None else value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_name(names: Sequence[str], wanted: str) -> int | None:
    """Its position: as spelled if it is there, otherwise in any letter case if only one matches."""
    if wanted in names:
        return names.index(wanted)
    matches = [position for position, name in enumerate(names) if folded(name) == folded(wanted)]
    return matches[0] if len(matches) == 1 else None
