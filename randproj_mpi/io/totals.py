"""Takes the totals, means and the like that people put in a table out of its rows, and says so."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from enum import Enum, auto

import numpy as np

from randproj_mpi.io import cells
from randproj_mpi.io.blocks import LAST_ROWS, Block, Row, Wanted
from randproj_mpi.io.layout import Origin, without_footnotes
from randproj_mpi.io.total_checks import Claim, Sums
from randproj_mpi.io.total_labels import Label, Statistic, find_label, total_label
from randproj_mpi.kernels.arrays import Array

_MOST_DOUBTS = 20  # after so many totals that are none, the word is part of the data, and is no longer sought


class Use(Enum):
    FIT = auto()
    PREDICTION = auto()  # which owes an answer to each row, so a summary is left empty, and not left out
    MATRIX = auto()  # whose rows may well be dependent, so a summary must have a label, and be at the end


class TotalsFilter:
    """Gives a table's blocks without the summaries that the numbers confirm, and warns of other rows that look so.

    The caller adds each block to `sums` before it takes the next.
    """

    def __init__(
        self, pieces: Callable[[Wanted], Iterator[Block | list[Row]]], wanted: Wanted, origin: Origin, use: Use
    ) -> None:
        self._pieces, self._wanted, self._origin, self._use = pieces, wanted, origin, use
        self.sums = Sums(len(wanted.columns))
        self._confirmed: dict[int, Label | None] = {}  # by line
        self._doubted: dict[int, Label | None] = {}
        wanted.seeks_totals = use is not Use.MATRIX

    @property
    def summaries(self) -> list[int]:
        return list(self._confirmed)

    def blocks(self) -> Iterator[Block]:
        held: list[Row] = []
        for piece in self._pieces(self._wanted):
            if isinstance(piece, list):
                held += piece
                yield from self._body(held[:-LAST_ROWS])
                held = held[-LAST_ROWS:]
            else:
                yield from self._body(held)
                held = []
                yield piece
        yield from self._end(without_footnotes(held, self._origin, self._use is Use.PREDICTION))
        self._note_confirmed()
        self._note_doubted()

    def _body(self, rows: list[Row]) -> Iterator[Block]:
        """Rows that data follows, among which only totals are sought."""
        start = 0
        for at, (line, texts) in enumerate(rows):
            if not self._wanted.seeks_totals:
                break
            is_first = not (at or self.sums.rows)
            label = total_label(texts, is_thorough=is_first)
            if label is None or not np.isfinite(values := self._values(texts)).any():
                continue
            yield self._wanted.block_of(rows[start:at])
            if is_first:
                self._check([claim := Claim(line, label, values)])
                is_total = claim.holds()
            else:
                is_total = label not in self._doubted.values() and self.sums.confirm_subtotal(values)
            yield from self._judged(rows[at], label, is_total)
            self._wanted.seeks_totals = len(self._doubted) < _MOST_DOUBTS
            start = at + 1
        if rows[start:]:
            yield self._wanted.block_of(rows[start:])

    def _end(self, rows: list[Row]) -> Iterator[Block]:
        """The rows that no data follows come one by one, so that each is judged by the sums of those above."""
        numeric = [row for row in rows if any(map(cells.is_number, row[1]))]
        claims: dict[int, Claim] = {}
        for line, texts in reversed(numeric):
            if not (label := find_label(texts)):
                break
            claims[line] = Claim(line, label, self._values(texts))
        last = numeric[-1][0] if numeric else math.inf
        end_of_data = min(claims, default=last)
        data = [row for row in rows if row[0] < end_of_data]
        yield from self._body(data)
        for row in rows[len(data) :]:
            if row[0] in claims:
                yield from self._closing(row, claims)
            elif row[0] == last and self.sums.confirm_unlabelled(self._values(row[1])):
                yield from self._judged(row, None, self._use is not Use.MATRIX)
            else:
                yield self._wanted.block_of([row])

    def _closing(self, row: Row, claims: dict[int, Claim]) -> Iterator[Block]:
        """One of the labelled rows at the end. A plain total, the usual case, needs no second pass."""
        claim = claims[row[0]]
        is_sum = claim.label.statistic is Statistic.SUM
        if is_sum and claim.label not in self._doubted.values() and self.sums.confirm_last_total(claim.values):
            return self._judged(row, claim.label, True)
        if not claim.is_checked:
            self._check(list(claims.values()), end=min(claims))
        if claim.is_a_level and not is_sum:
            return iter([self._wanted.block_of([row])])
        return self._judged(row, claim.label, claim.holds())

    def _judged(self, row: Row, label: Label | None, is_summary: bool) -> Iterator[Block]:
        line, texts = row
        (self._confirmed if is_summary else self._doubted)[line] = label
        if not is_summary:
            yield self._wanted.block_of([row])
        elif self._use is Use.PREDICTION:
            yield self._wanted.block_of([(line, [""] * len(texts))])
        self.sums.start_group()

    def _values(self, texts: list[str]) -> Array:
        return np.array([cells.parse(texts[column], self._wanted.decimal) for column in self._wanted.columns], float)

    def _check(self, claims: list[Claim], end: float = math.inf) -> None:
        """Against the rows above the line `end` that are no totals, which are read once more."""
        count, decimal = len(self._wanted.columns), self._wanted.decimal
        of_labels = {claim.label.column for claim in claims}.difference(self._wanted.columns)
        columns = [*self._wanted.columns, *of_labels]
        again = Wanted(columns, decimal, cells.GAPS, range(count, len(columns)), seeks_totals=self._wanted.seeks_totals)
        left_out = [*self._confirmed, *(claim.line for claim in claims)]
        for piece in self._pieces(again):
            totals = [line for line, texts in piece if total_label(texts)] if isinstance(piece, list) else []
            lines, numbers, texts = again.block_of(piece) if isinstance(piece, list) else piece
            for at, (distinct, positions) in texts.items():
                numbers[:, at] = np.array([cells.parse(cell, decimal) for cell in distinct], float)[positions]
            data = numbers[(lines < end) & ~np.isin(lines, totals + left_out), :count]
            for claim in claims:
                claim.add(data)
                claim.is_checked = True
                if column := texts.get(columns.index(claim.label.column)):
                    is_alike = np.array([cell.strip() == claim.label.word for cell in column.distinct], bool)
                    claim.is_a_level |= bool(is_alike[column.positions[lines < claim.line]].any())
            if all(claim.is_a_level for claim in claims):
                break

    def _note_confirmed(self) -> None:
        groups: dict[Statistic | None, list[int]] = defaultdict(list)
        for line, label in self._confirmed.items():
            groups[label.statistic if label else None].append(line)
        verb = "gave no prediction for" if self._use is Use.PREDICTION else "left out"
        for statistic, lines in groups.items():
            content = f"{'hold' if lines[1:] else 'holds'} the columns' {(statistic or Statistic.SUM).value}"
            remedy = "give it another label" if statistic else "move it to the top"
            self._origin.note(f"{verb} {self._origin.lines(lines)}, which {content}; if it is data, {remedy}")

    def _note_doubted(self) -> None:
        lines = self._origin.lines(list(self._doubted))
        are_totals = all(label.statistic is Statistic.SUM for label in self._doubted.values() if label)
        what = "total" if are_totals else "summary row"
        if len(self._doubted) == 1:
            self._origin.note(f"{lines} looks like a {what}, but was read as data; if it is one, remove it")
        elif self._doubted:
            others = ", and perhaps later ones," * (len(self._doubted) >= _MOST_DOUBTS)
            self._origin.note(f"{lines}{others} look like {what}s, but were read as data; remove any that is one")
