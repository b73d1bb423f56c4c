"""The words that label a row as a total, a mean or the like."""

import re
from enum import Enum
from typing import NamedTuple


class Statistic(Enum):
    """As messages call it."""

    SUM = "sums"
    MEAN = "means"
    MEDIAN = "medians"
    DEVIATION = "standard deviations"
    MINIMUM = "minima"
    MAXIMUM = "maxima"
    COUNT = "counts"


_TOTAL = r"(?:sub|zwischen)?(?:total[set]?|totaal|totaux|sum(?:me|ma|a)?|somme|(?:ins)?gesamt\w*|итого|合計|合计)"
_WORDS = {
    Statistic.SUM: rf"(?:grand )?{_TOTAL}\b.{{0,20}}|.{{1,30}}[ -]{_TOTAL}",
    Statistic.MEAN: "all|overall|mean|average|avg|mittelwert|durchschnitt|moyenne|media",
    Statistic.MEDIAN: "median[ae]?|médiane",
    Statistic.DEVIATION: r"sd|std|st(?:d|andard)?\.? ?dev(?:iation)?|standardabweichung|écart.type",
    Statistic.MINIMUM: "min(?:imum)?",
    Statistic.MAXIMUM: "max(?:imum)?",
    Statistic.COUNT: "count|anzahl",
}
_ANY_WORD = "|".join(f"(?P<{statistic.name}>{words})" for statistic, words in _WORDS.items())
_LABEL = re.compile(rf"\W{{0,9}}(?:{_ANY_WORD})\W{{0,9}}", re.IGNORECASE)
# In a table's body only labels with one of these are sought, since a search that begins with a literal is quick.
_STEMS = {stem[0].encode(): re.compile(rf"{stem}[set]?\b".encode()) for stem in ("otal", "OTAL", "umme", "Sum")}


class Label(NamedTuple):
    column: int
    word: str
    statistic: Statistic


def find_label(row: list[str]) -> Label | None:
    for column, cell in enumerate(row):
        if found := _LABEL.fullmatch(cell.strip()):
            return Label(column, cell.strip(), Statistic[str(found.lastgroup)])
    return None


def _stems_in(text: bytes) -> list[re.Pattern[bytes]]:
    """Those that may be there. The search for one letter is the quickest by far, and rules out plain numbers."""
    return [stem for letter, stem in _STEMS.items() if letter in text]


def total_label(row: list[str], is_thorough: bool = False) -> Label | None:
    """Unless it `is_thorough`, this knows only the commonest words, and is quick enough for every row."""
    text = "\n".join(row).encode(errors="replace")
    label = find_label(row) if is_thorough or any(stem.search(text) for stem in _stems_in(text)) else None
    return label if label and label.statistic is Statistic.SUM else None


def mentions_a_total(text: bytes, delimiter: str) -> bool:
    """Whether one of these lines may have a `total_label`."""
    for stem in _stems_in(text):
        end = 0
        while found := stem.search(text, end):
            start = text.rfind(b"\n", 0, found.start()) + 1
            end = text.find(b"\n", found.end()) + 1 or len(text)
            if total_label(text[start:end].decode(errors="replace").split(delimiter)):
                return True
    return False
