"""Whatever a program writes as a table reads back as that table."""

import csv
import datetime
import gzip
import os
import signal
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pyarrow import parquet

import randproj_mpi as rp
from randproj_mpi.io import arrow, cells, delimited, read_ahead
from randproj_mpi.io.tables import Dialect, Table, read_numbers
from randproj_mpi.io.text import BLOCK_BYTES
from randproj_mpi.runtime import signals


def read(path="data", notes=None, only=None, **dialect):
    """Each column by its name, as a list of numbers, words and None."""
    table = Table(Path(path), [] if notes is None else notes, Dialect(**dialect))
    chosen = [column for column in table.columns if only is None or table.names[column] in only]
    found = table.read_columns(chosen, [], [])
    return {table.names[column]: entries(own) for column, own in zip(chosen, found.features, strict=True)}


def entries(column):
    codes = [-1] * len(column.numbers) if column.codes is None else column.codes.tolist()
    pairs = zip(column.numbers.tolist(), codes, strict=True)
    return [column.words[code] if code >= 0 else None if number != number else number for number, code in pairs]


def written(text, **options):
    Path("data").write_bytes(text.encode())
    notes = []
    return read(notes=notes, **options), notes


PIECES = ["a", "Bé", "12", "3.5", ",", ", ", ";", "\t", "|", " ", '"', "'", "\n", "#", "# ", "\\", ":", "1;2;3", "4,5"]
NAMES = ["x", "y", "age", "größe", "dose, mg", "a;b", "left arm", 'size "L"', "p|q", "rate (%)", "t1"]
DELIMITERS = ",;\t| "
QUOTINGS = [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]


def random_table(random):
    """With at least one full column of numbers."""

    def word():
        text = "".join(random.choices(PIECES, k=random.randint(1, 5))).strip()
        return text if cells.is_text(text) else word()

    def number():
        value = random.uniform(-99, 99)
        return random.choice([0, random.randint(-999, 99999), round(value, 2), value * 10.0 ** random.randint(-99, 7)])

    def with_gaps(kind):
        return lambda: None if random.random() < 0.3 else kind()

    names, rows = random.sample(NAMES, random.randint(2, 5)), random.randint(2, 9)
    kinds = random.choices([number, word, with_gaps(number), with_gaps(word)], k=len(names))
    kinds[random.randrange(len(names))] = number
    return {name: [kind() for _ in range(rows)] for name, kind in zip(names, kinds, strict=True)}


def random_tables(random, delimiter, quoting):
    """A tiny table can be just as good under another delimiter, so these must be the same in every run.

    Hypothesis would draw others whenever a constant in the source changes.
    """
    for table in (random_table(random) for _ in range(12)):
        # Between spaces, a row that begins with a bare # is just what a comment looks like.
        if not (delimiter == " " and quoting == csv.QUOTE_MINIMAL and "#" in next(iter(table.values()))):
            yield table


@pytest.mark.parametrize("quoting", QUOTINGS)
@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_what_the_csv_module_writes(delimiter, quoting):
    random = Random(f"csv {delimiter} {quoting}")
    for table in random_tables(random, delimiter, quoting):
        dialect = random.choice(["excel", "excel-tab", "unix"])
        with open("data", "w", newline="", encoding="utf-8") as stream:
            writer = csv.writer(stream, dialect, delimiter=delimiter, quoting=quoting)
            writer.writerows([table, *zip(*table.values(), strict=True)])
        assert read() == table


@pytest.mark.parametrize("quoting", QUOTINGS)
@pytest.mark.parametrize("delimiter", DELIMITERS)
def test_what_pandas_writes(delimiter, quoting):
    random = Random(f"pandas {delimiter} {quoting}")
    for table in random_tables(random, delimiter, quoting):
        index, encoding = random.choice([False, True]), random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        pd.DataFrame(table).to_csv("data", sep=delimiter, quoting=quoting, index=index, encoding=encoding)
        assert read(only=table) == table


@pytest.mark.parametrize(
    ("delimiter", "quoting", "rows"),
    [
        (";", csv.QUOTE_MINIMAL, [["x", "rate (%)", "a;b"], [None, 9, ',"3\t4,5'], ["#", 6, "# 4,5"]]),
        (" ", csv.QUOTE_MINIMAL, [["a", "b", "c"], ["u", 1, 2], ["#v", None, 4]]),
        (" ", csv.QUOTE_MINIMAL, [["a", "b"], ["u", 1], ["#v\t3", 4], ["w", 5]]),
        ("\t", csv.QUOTE_MINIMAL, [["p|q", "x", "y", "z"], ["u", None, "v|", -69.5], ["# 3", 4, ";", 0]]),
        (",", csv.QUOTE_NONNUMERIC, [["a", "b", "c", "d"], ["u", "v", "w", 1], [",", ",3.5\n1;2", ",", 0]]),
    ],
)
def test_tables_that_nearly_fit_another_dialect(delimiter, quoting, rows):
    with open("data", "w", newline="") as stream:
        csv.writer(stream, delimiter=delimiter, quoting=quoting).writerows(rows)
    assert read() == {name: column for name, *column in zip(*rows, strict=True)}


ROWS = [["note", "x", "y"], ['5" nail, "bent"', 1.5, 2], ["it's; fine", -3, 4], ["two\nlines", 5, 6.25]]


@pytest.mark.parametrize("delimiter", DELIMITERS)
@pytest.mark.parametrize(
    "options",
    [
        {"quoting": csv.QUOTE_NONE, "escapechar": "\\"},
        {"doublequote": False, "escapechar": "\\"},
        {"quotechar": "'", "quoting": csv.QUOTE_ALL},
        {"quotechar": "'", "quoting": csv.QUOTE_NONNUMERIC},
    ],
    ids=str,
)
def test_escapes_and_single_quotes(delimiter, options):
    with open("data", "w", newline="") as stream:
        csv.writer(stream, delimiter=delimiter, **options).writerows(ROWS)
    assert read() == {name: column for name, *column in zip(*ROWS, strict=True)}


@pytest.mark.parametrize("first", ['"# 7"', "# 7", "#"])
def test_a_row_may_begin_with_a_hash(first):
    table, notes = written(f"note,x,y\n{first},1,2\nb,3,4\n# a remark\n{first},5,6\n")
    assert table["x"] == [1, 3, 5] and len(notes) == (first == "# 7")


def test_a_row_that_is_commented_out_is_named():
    table, notes = written('x,y\n1,2\n#3,4\n# a 5" remark, "unclosed" too\n5,6\n# 7,8\n')
    assert table == {"x": [1, 5], "y": [2, 6]} and "skipped lines 3, 4, 6 as a comment" in notes[0]


@pytest.mark.parametrize("remark", ["# 1999 70", "# weighed on 4 June 2019 by Ann", "# b 5 6", "#b 5 6 7"])
@pytest.mark.parametrize("space", [" ", "   "])
def test_a_comment_among_words_and_spaces(remark, space):
    table, notes = written(f'kind x y\na 1 2\n{remark}\n"#" 3 4\n#c 5 6\n'.replace(" ", space))
    assert table == {"kind": ["a", "#", "#c"], "x": [1, 3, 5], "y": [2, 4, 6]}
    assert len(notes) == 1 and "skipped line 3 as a comment" in notes[0]


@pytest.mark.parametrize("top", ["# saved,2019,7", "2019", "2019,,", "Table 2\n2019\n"])
def test_nothing_above_a_header_is_data(top):
    assert written(f"{top}\nx,kind,y\n1,a,2\n3,b,4\n")[0] == {"x": [1, 3], "kind": ["a", "b"], "y": [2, 4]}
    assert written(f"{top}\n{BODY}")[0] == written(BODY)[0]


def test_a_row_of_words_and_gaps_is_no_header():
    assert written("1,a,b\nNA,c,d\n3,a,d\n")[0]["1"] == [1, None, 3]


def test_tabs_that_only_indent_are_no_delimiter():
    assert written("\t7 8 9\n\t1 5 2\n") == ({"1": [7, 1], "2": [8, 5], "3": [9, 2]}, [])


def test_failed_formulas_are_gaps():
    table, notes = written("x;y\n1;#WERT!\n#NV;2\n3;#¡VALOR!\n#REF!;4\n5;#NUM!\n6;7\n")
    assert table == {"x": [1, None, 3, None, 5, 6], "y": [None, 2, None, 4, None, 7]} and not notes


@pytest.mark.parametrize("note", ["1;2;3;4;5;6;7;8", "1|2|3", "4 Elm St, Flat 2,\nYork, 9, 12", "12:30\n1:2 3:4\n5:6"])
@pytest.mark.parametrize("header", ["x,y,note\n", ""])
def test_text_in_quotes_does_not_change_the_dialect(note, header):
    table, notes = written(header + f'0.5,2,"{note}"\n' * 5)
    assert list(table.values()) == [[0.5] * 5, [2] * 5, [note] * 5] and not notes
    assert rp.fit("lasso", "data", target="2", drop=["3"]).rows == 5


def test_rows_between_two_stray_quotes_are_named():
    table, notes = written('id,x,y\nA,1,2\n"B,3,4\nC",5,6\nD,7,8\n')
    assert table["x"] == [1, 5, 7] and "one row of lines 3 to 4" in notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('id,x,y\nA,1,2\nB,3,"4\nC,5,6\n', "line 3: a quote that is never closed"),
        ('id,x,y\nA,1,2\n"B,3,4\n"C",5,6\n', "line 3: a quote that is never closed"),
        ('id,x,y\nA,1,2\n",3,4\n",5,6\n', "line 3: .*ditto mark"),
        ("x  y  z\n1  2  3\n4     6\n7  8  9\n", "line 3: a missing value, and spaces do not show in which"),
    ],
)
def test_rows_that_cannot_be_told_apart_are_refused(text, message):
    with pytest.raises(rp.InputError, match=message):
        written(text)


BODY = "name,x,y\nA,1,2.5\nB,3,1\nC,4,7\nD,2,2\nE,9,0.25\n"


@pytest.mark.parametrize(
    "ending",
    [
        "Total,19,12.75",
        "Summe:,19,12.8",
        "Yhteensä,19,12.75",
        ",19,12.75",
        "Grand Total,,12.75\n\nSource: our own",
        "Total,19,12.75\nMean,3.8,2.55",
    ],
)
def test_totals_are_left_out_with_a_word(ending):
    table, notes = written(BODY + ending, only=["x", "y"])
    assert table["x"] == [1, 3, 4, 2, 9]
    assert any("left out line 7" in note for note in notes)


def test_what_is_no_total_is_kept():
    table, notes = written(BODY + "Total,5,5")
    assert table["x"][-1] == 5 and "line 7 looks like a total, but was read as data" in notes[0]
    assert written(BODY + "F,19,3") == (
        {"name": list("ABCDEF"), "x": [1, 3, 4, 2, 9, 19], "y": [2.5, 1, 7, 2, 0.25, 3]},
        [],
    )
    dependent = np.vstack([rows := np.arange(12.0).reshape(6, 2), rows.sum(axis=0)])
    np.savetxt("data", dependent)
    assert read_numbers(Path("data"), [], Dialect()).tolist() == dependent.tolist()


def with_row(line, row, text=BODY):
    lines = text.splitlines()
    return "\n".join([*lines[: line - 1], row, *lines[line - 1 :], ""])


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        (with_row(2, "Total,19,12.75"), ["line 2"]),
        (with_row(4, "Subtotal,4,3.5") + "Subtotal,15,9.25\nGrand total,19,12.75", ["lines 4, 8, 9"]),
        (with_row(3, "A Total,1,2.5"), ["line 3"]),
        (BODY + "Median,3,2\nSD,3.11,2.64\nMin,1,0.25\nMax,9,7", ["line 7", "line 8", "line 9", "line 10"]),
    ],
)
def test_summaries_that_the_numbers_confirm_are_left_out(text, lines):
    table, notes = written(text, only=["x", "y"])
    assert table == written(BODY, only=["x", "y"])[0]
    assert all(f"left out {own}," in note for own, note in zip(lines, notes, strict=True))


@pytest.mark.parametrize(("line", "row"), [(2, "Total,7,7"), (4, "Subtotal,4,9"), (7, "Max,9,6"), (7, "Mean,3.8,4")])
def test_other_summaries_are_kept_with_a_warning(line, row):
    table, (note,) = written(with_row(line, row), only=["x", "y"])
    assert len(table["x"]) == 6 and f"line {line} looks like a" in note


@pytest.mark.parametrize("text", [BODY.replace("B", "Average") + "Average,3.8,2.55", with_row(6, "All,2.5,3.125")])
def test_a_level_that_sounds_like_a_mean_is_data(text):
    table, notes = written(text, only=["x", "y"])
    assert len(table["x"]) == 6 and not notes


def test_a_row_is_no_mean_for_having_little_spread():
    table, _ = written("grade,year,heat\nGood,2001,36.5\nPoor,2005,37.1\nGood,2003,36.8\nAverage,2004,36.9\n")
    assert table["year"][-1] == 2004


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_predictions_keep_the_place_of_a_total(cli, missing):
    Path("data").write_text("kind,x,y\na,1,2\nb,3,1\nSubtotal,4,3\na,4,7\nb,2,2\nTotal,10,12\n")
    fitted = cli.result("fit", "lasso", "data", "--missing", missing, "--out", "run")
    predicted = cli.result("predict", "run", "data")
    assert [value is None for value in predicted["prediction"]] == [False, False, True] * 2
    assert predicted["score"] == pytest.approx(fitted["score"])
    assert "no prediction for lines 4, 7" in cli("predict", "run", "data").err


@pytest.mark.parametrize("text", [BODY, "x,y\n1,2\n3,5\n4,4\n7,1\n2,2\n"])
def test_footnotes_and_a_second_header_are_skipped_with_a_word(text):
    table, notes = written(text + text + 'Source: a survey\n"* rounded, twice",\n')
    assert table == {name: column * 2 for name, column in written(text)[0].items()}
    assert notes == ["data: skipped line 7 as the header over again", "data: skipped lines 13, 14 as a footnote"]


def test_a_last_row_with_only_its_name_is_no_footnote():
    assert written(BODY + "F,,\n")[0]["name"] == list("ABCDEF")


@pytest.mark.parametrize("units", [",years,kg", "-,(years),(kg)", "text,s,s", ",,kg", "id,m/s,°C"])
def test_units_under_the_header(units):
    table, notes = written(BODY.replace("\n", f"\n{units}\n", 1))
    assert table == written(BODY)[0] and notes == ["data: skipped line 2 as units or remarks under the header"]


def test_columns_are_not_matched_by_position_in_silence(cli):
    Path("data").write_text("x,z,y\n1,0,2\n2,1,3\n3,0,5\n4,2,4\n")
    Path("new").write_text("1,0\n2,1\n")
    cli.result("fit", "lasso", "data", "--out", "run")
    assert "new: it has no header, so its columns were taken in order as x, z" in cli("predict", "run", "new").err
    assert "its header was passed over" in cli("fit", "lasso", "data", "--names", "z,x,y").err


# Workbooks and Parquet.

FRAME = pd.DataFrame(
    {
        "dose, mg": [0.1, 1234.5, None, -4e-9, 1.234],
        "visits": [1, 2, 3, 40, 5],
        "ward": ["# 7", "two\nlines", "b", None, "b"],
        "smokes": [True, False, True, True, False],
        "day": [datetime.datetime(2024, 1, day) for day in range(1, 6)],
    }
)
WRITERS = {
    "xlsx": lambda frame: frame.to_excel("data.xlsx", index=False),
    "ods": lambda frame: frame.to_excel("data.ods", index=False),
    "parquet": lambda frame: frame.set_axis(frame.index * 2 + frame.index % 2).to_parquet("data.parquet"),
    "polars": lambda frame: pl.from_pandas(frame).write_parquet("data.polars"),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("decimal", [None, "comma"])
def test_workbooks_and_parquet_read_as_csv_does(kind, decimal):
    FRAME.to_csv("data", index=False)
    WRITERS[kind](FRAME)
    assert read(f"data.{kind}", decimal=decimal) == read()


@pytest.mark.parametrize("kind", WRITERS)
def test_they_are_read_wherever_a_table_is(cli, kind):
    frame = pd.DataFrame({"a": [0.5, 1, 2, 3, 5, 8], "b": [3, 1, 4, 1, 5, 9], "class": [0, 1, 0, 1, 1, 0]})
    WRITERS[kind](frame)
    fitted = cli.result("fit", "logistic", f"data.{kind}", "--out", "run")
    assert fitted["coef"] == rp.fit("logistic", frame, target="class").coef.tolist() and fitted["classes"] == ["0", "1"]
    assert len(cli.result("predict", "run", f"data.{kind}")["prediction"]) == 6
    Path("p.toml").write_text(
        f'format = 1\n[[objective]]\nkind = "squared"\nA = "data.{kind}"\nb = [4, 3, 6, 5, 11, 17]'
    )
    assert cli.result("solve", "p.toml", "--tol", 1e-9)["x"] == pytest.approx(
        np.linalg.lstsq(frame.to_numpy(), [4, 3, 6, 5, 11, 17], rcond=None)[0], rel=1e-3
    )


def test_sheets_margins_and_places(cli):
    with pd.ExcelWriter("book.xlsx") as book:
        pd.DataFrame().to_excel(book, sheet_name="Cover")
        pd.DataFrame({"x": [1, 2], "y": [3, "inf"]}).to_excel(book, sheet_name="A", index=False, startrow=2, startcol=1)
        pd.DataFrame({"x": [5, 6]}).to_excel(book, sheet_name="B", index=False)
    assert read("book.xlsx", notes := [], only=["x"]) == {"x": [1, 2]} and "sheet 'A', and not 'B'" in notes[0]
    assert read("book.xlsx", sheet="b") == {"x": [5, 6]}
    with pytest.raises(rp.InputError, match=r"book.xlsx, row 5, column 3 \('y'\): 'inf' is not finite"):
        read("book.xlsx")
    assert "unknown sheet 'C'" in cli.refusal("fit", "lasso", "book.xlsx", "--sheet", "C")
    assert "to read 'Cover', 'B' instead, give --sheet" in cli.refusal("fit", "lasso", "book.xlsx", "--target", "z")


@pytest.mark.parametrize("kind", ["str", "category"])
@pytest.mark.parametrize("totals", [[0], [20, 41], [40]], ids=str)
def test_totals_in_parquet(totals, kind):
    rows = [[f"w{row % 3}", row, row % 7 + 0.5] for row in range(40)]
    expected = {"name": [row[0] for row in rows], "x": list(range(40)), "y": [row[2] for row in rows]}
    for at in totals:
        summed = [row for row in rows[: at or None] if row[0] != "Total"]
        rows.insert(at, ["Total", sum(row[1] for row in summed), sum(row[2] for row in summed)])
    pd.DataFrame(rows, columns=list(expected)).astype({"name": kind}).to_parquet("data")
    notes = []
    assert read(notes=notes) == expected and f" {totals[-1] + 1}, which hold" in notes[0]


def test_categories_that_are_numbers_are_warned_of():
    frame = pd.DataFrame({"ward": pd.Categorical([1, 2, 3, 1, 2, 3, 1]), "y": [3, 1, 4, 1, 5, 9, 2]})
    frame.to_parquet("pandas")
    parquet.write_table(table := pa.table(frame).replace_schema_metadata(), "arrow")
    polars = pl.DataFrame({"ward": pl.Series(list("1231231"), dtype=pl.Categorical), "y": frame.y})
    for data in (frame, table, polars, "pandas", "arrow"):
        with pytest.warns(RuntimeWarning, match="'ward' has a categorical type.*--categorical"):
            assert rp.fit("linear", data, target="y").features == ["ward"]
    assert not rp.fit("linear", "pandas", target="y", categorical="ward").warnings


@pytest.mark.parametrize(
    ("kind", "module", "library"), [("xlsx", "workbooks", "python-calamine"), ("parquet", "arrow", "pyarrow")]
)
def test_a_damaged_file_or_a_missing_library_is_named(kind, module, library, monkeypatch):
    WRITERS[kind](FRAME)
    Path("cut").write_bytes(Path(f"data.{kind}").read_bytes()[:-40])
    with pytest.raises(rp.InputError, match="cut is a damaged"):
        read("cut")
    monkeypatch.setitem(sys.modules, f"randproj_mpi.io.{module}", None)
    with pytest.raises(rp.InputError, match=f"pip install {library}"):
        read(f"data.{kind}")


# Files of many blocks.

ODD_LINES = {
    "none": [],
    "gaps and comments": ["a,,NA", "# 9 remarks", ",,", "", "b,1", "#c,+2, 3 "],
    "words and groups": ["a,x,2", 'a,"1,234.5",nan(1)', ' "b",1_0,0x10', '"c ""d""",1,2,,'],
    "line breaks": ['"a' + "\n1,2" * 3000 + '",1,2'],
}


@pytest.fixture
def parsed(monkeypatch):
    """The blocks that came from Arrow, with threads that read ahead however few cores there are."""
    blocks, block = [], arrow.Parser.block
    monkeypatch.setattr(arrow.Parser, "block", lambda *given: blocks.append(block(*given)) or blocks[-1])
    monkeypatch.setattr(read_ahead, "_cores", lambda: 2)
    return blocks


@pytest.mark.parametrize("odd", ODD_LINES)
def test_arrow_and_the_csv_module_agree_on_a_large_file(odd, parsed, monkeypatch):
    random = np.random.default_rng(0)
    lines = [f"w{i % 7},{x!r},{i % 9}" for i, x in enumerate(random.normal(size=4 * BLOCK_BYTES // 25).tolist())]
    for at, line in enumerate(ODD_LINES[odd]):
        lines.insert(30_000 + 10_900 * at, line)
    Path("data").write_bytes(gzip.compress("\r\n".join(["name,x,y", *lines, f"Total,,{4 * len(lines)}"]).encode(), 1))

    def everything():
        found = Table(Path("data"), notes := [], Dialect()).read_columns([0, 1], [2], [], lambda rows: rows % 3 > 0)
        return [entries(column) for column in found.features + found.others], found.lines.tolist(), notes

    quickly = everything()
    assert any(parsed) and "left out line" in quickly[2][-1]
    monkeypatch.setattr(arrow.Parser, "__call__", lambda *given: None)
    assert quickly == everything()


@pytest.mark.parametrize(
    "odd",
    [
        *ODD_LINES["gaps and comments"],
        *ODD_LINES["words and groups"],
        *[' "b",1,2', '  "b",1,2', 'b,  "1",2', '"a\nb",1,2', "name,x,y", "Total cost,1,1"],
        *["Subtotal,{},{}", "Summa,{},{}", '"A, total",{},{}'],
    ],
)
@pytest.mark.parametrize(("before", "only"), [(0, None), (3, ["name"]), (3, ["x", "y"])], ids=str)
def test_they_agree_on_each_odd_line_in_a_block_of_its_own(odd, before, only, parsed, monkeypatch):
    row = b"a,1,2\n"
    line = odd.format(10 + before, 20 + 2 * before).encode()
    blocks = [b"name,x,y\n" + row * 5, row * 5, row * before + line + b"\n" + row * 5, row * 15]
    Path("data").write_bytes(b"".join(blocks))
    slowly = read(notes=(notes := []), only=only), notes
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 8)
    monkeypatch.setattr(delimited, "_ends_apart", lambda _: iter(blocks))
    quickly = read(notes=(notes := []), only=only), notes
    assert quickly == slowly and any(parsed)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_block_that_was_read_ahead_by_another_parser_is_parsed_again(cores, monkeypatch):
    monkeypatch.setattr(read_ahead, "_cores", lambda: cores)
    texts = [b"Block %d" % number for number in range(12)]
    parsers = [bytes.upper] * 5 + [bytes.lower] * 7
    with closing(read_ahead.ReadAhead(iter(texts), BLOCK_BYTES)) as blocks:
        found = [blocks.parse(parser, text) for parser, text in zip(parsers, blocks, strict=True)]
        assert blocks.parse(bytes.lower, b"A Part") == b"a part"
    assert found == [parser(text) for parser, text in zip(parsers, texts, strict=True)]


PLAIN_BLOCK = b"1.25,2.5,3.75\n" * (BLOCK_BYTES // 14)


@pytest.mark.parametrize(("row", "fault"), [(b"1,inf,2\n", "'inf' is not finite"), (b"", "zero byte")])
def test_reading_ahead_names_the_first_fault(row, fault, parsed):
    Path("data").write_bytes(PLAIN_BLOCK * 2 + row + PLAIN_BLOCK * 3 + b"1,\0,2\n" + PLAIN_BLOCK)
    with pytest.raises(rp.InputError, match=fault):
        Table(Path("data"), [], Dialect(decimal="point")).read_columns([0, 1], [2], [])


def test_a_large_table_is_read_where_no_thread_can_start(parsed, monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    Path("data").write_bytes(PLAIN_BLOCK * 4)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    assert read_numbers(Path("data"), [], Dialect()).shape == (4 * PLAIN_BLOCK.count(b"\n"), 3) and any(parsed)


def test_signals_reach_the_programs_handler_while_arrow_parses():
    parser, received = arrow.Parser(",", ".", 3, (0, 1, 2), frozenset(), frozenset()), []
    with signals.noted(received, even_if_ignored=True):
        for sent in range(1, 11):
            sender = threading.Timer(0.003, os.kill, (os.getpid(), signal.SIGTERM))
            sender.start()
            while sender.is_alive():
                assert parser(PLAIN_BLOCK)
            deadline = time.monotonic() + 10
            while len(received) < sent and time.monotonic() < deadline:
                time.sleep(0.001)
            assert len(received) == sent


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("   ", ".")])
def test_a_fault_far_down_is_found_by_its_line(delimiter, mark):
    row = f"1{mark}25{delimiter}2{mark}5\n"
    Path("data").write_text(row * 200_000)
    assert np.array_equal(read_numbers(Path("data"), [], Dialect()), [[1.25, 2.5]] * 200_000)
    Path("data").write_text(row * 150_000 + f"\n1{delimiter}1e999\n" + row * 50_000)
    with pytest.raises(rp.InputError, match="line 150002, column 2: '1e999' is not finite"):
        read_numbers(Path("data"), [], Dialect())


def test_a_table_from_a_pipe():
    os.mkfifo("pipe")
    threading.Thread(target=Path("pipe").write_text, args=[BODY], daemon=True).start()
    assert rp.fit("lasso", "pipe", target="y", drop=["name"]).rows == 5
