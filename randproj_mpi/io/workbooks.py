"""A sheet of an Excel or OpenDocument workbook, read by python-calamine."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum, SheetVisibleEnum

from randproj_mpi.errors import InputError, listed, unknown
from randproj_mpi.io import cells
from randproj_mpi.io.blocks import Block, Row, Wanted
from randproj_mpi.io.layout import Origin, find_layout
from randproj_mpi.io.records import SAMPLED_ROWS, Record
from randproj_mpi.io.text import Content

_CELLS_AT_ONCE = 1 << 16


class Sheet:
    suggests_decimal_comma = False

    def __init__(
        self, content: Content, notes: list[str], name: str | None, header: bool | None, decimal: str | None
    ) -> None:
        self.origin, self._decimal = Origin(str(content.path), "row", notes), decimal
        with content.open() as stream:
            try:
                book = CalamineWorkbook.from_filelike(stream)
                self._sheet = self._chosen(book, name)
            except (InputError, KeyboardInterrupt, MemoryError):
                raise
            except PasswordError:
                raise InputError(f"{content.path} has a password; save a copy without one") from None
            except BaseException as error:  # a panic in Rust is no Exception
                raise InputError(
                    f"{content.path} is a damaged workbook, or another kind of archive ({error}); "
                    "unpack it, or save its table as CSV"
                ) from None
        if self._sheet and (others := [repr(other) for other in book.sheet_names if other != self._sheet.name]):
            elsewhere = f". That is in the sheet {self._sheet.name!r}; to read {listed(others)} instead, give --sheet"
            self.origin = self.origin._replace(elsewhere=elsewhere)
        self.layout = find_layout(list(islice(self._records(), SAMPLED_ROWS)), self.origin, header)

    def _chosen(self, book: Any, name: str | None) -> Any:
        """By default, the first that is shown and is not empty."""
        if name is not None:
            found = cells.find_name(book.sheet_names, name)
            if found is None:
                raise InputError(f"{self.origin.name}: {unknown('sheet', name, book.sheet_names)}")
            return book.get_sheet_by_index(found)
        shown = [
            book.get_sheet_by_name(sheet.name)
            for sheet in book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]
        first, *others = [sheet for sheet in shown if sheet.start is not None] or [None]
        if first and others:
            self.origin.note(
                f"read the sheet {first.name!r}, and not {listed(repr(sheet.name) for sheet in others if sheet)}; "
                'choose with --sheet (in a problem file, sheet = "...")'
            )
        return first

    def _records(self) -> Iterator[Record]:
        if self._sheet is None or self._sheet.start is None:
            return
        # The rows come from the top of the sheet, but the columns from the first that is filled.
        margin = [""] * self._sheet.start[1]
        for number, values in enumerate(self._sheet.iter_rows(), 1):
            texts = [cells.written(_as_shown(value), self._decimal) for value in values]
            record = Record.of(number, margin + texts, texts[0][:1] == "#" and not margin)
            if record.cells:
                yield record

    def all_rows(self) -> Iterator[Row]:
        """With any titles and header."""
        return ((record.line, record.cells) for record in self._records())

    def may_have_decimal_commas(self) -> bool:
        return True

    def pieces(self, wanted: Wanted | None = None) -> Iterator[Block | list[Row]]:
        rows = self.layout.data(self._records(), self.origin)
        while piece := list(islice(rows, 1 + _CELLS_AT_ONCE // max(self.layout.width, 1))):
            yield piece


def _as_shown(value: Any) -> Any:
    """A workbook keeps whole numbers as floats, but a label or a name must read 1 and not 1.0."""
    return int(value) if isinstance(value, float) and value.is_integer() and abs(value) < 2**53 else value
