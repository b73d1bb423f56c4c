import bz2
import gzip
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from support.readers import READERS, sites_of, try_reading

import randproj_mpi as rp
from randproj_mpi.io.tables import Dialect, read_numbers

CLEAN = "größe,weight kg,Y\n1.5,-20,3\n0.25,1200.5,4\n7,0,5\n"
X, Y = [[1.5, -20], [0.25, 1200.5], [7, 0]], [3, 4, 5]
SEMICOLONS = CLEAN.replace(",", ";")


def load(content, classifies=False, target=None, drop=(), notes=None, **dialect):
    Path("data").write_bytes(content if isinstance(content, bytes) else content.encode())
    options = {"target": target, "drop": drop, "missing": "refuse", **dialect}
    sites = sites_of("svm" if classifies else "lasso", [] if notes is None else notes, **options)
    (own,) = sites.samples.values()
    y = 2 * own.y - 1 if classifies else own.y
    return (own.X if isinstance(own.X, np.ndarray) else own.X.toarray()).tolist(), y.tolist(), sites


FORMS = {
    "comma": CLEAN,
    "semicolon": SEMICOLONS,
    "tab": CLEAN.replace(",", "\t"),
    "aligned": '  größe  "weight kg"  Y\n    1.5 \t -20  3\n   0.25  1200.5  4\n  7  0  5\n',
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal comma": SEMICOLONS.replace(".", ","),
    "decimal comma, quoted": 'größe,weight kg,Y\n"1,5",-20,3\n"0,25","1200,5",4\n7,0,5\n',
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "thousands, decimal comma": SEMICOLONS.replace(".", ",").replace("1200", "1.200"),
    "typography": SEMICOLONS.replace("-", "\u2212").replace("1200", "1\xa0200"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16, unmarked": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r").rstrip(),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "title": "Survey of 2024, second wave\n\n" + CLEAN,
    "padded title": "Survey;;\n;;\n" + SEMICOLONS,
    "declared delimiter": "sep=;\n" + SEMICOLONS,
    "comments": "# made by hand\n# " + CLEAN + "# the end\n",
    "comment under the header": CLEAN.replace("Y\n", "Y\n# m, kg, s\n").replace("7,0", "# 9,9,9\n7,0"),
    "empty rows": "\n" + CLEAN.replace("3\n", "3\n\n,,\n") + ",,\n \n",
    "margins": "," + CLEAN.replace("\n", ",\n,"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", FORMS)
def test_tables_as_people_save_them(form):
    found_X, found_y, sites = load(FORMS[form], target="y")
    assert (found_X, found_y, sites.names) == (X, Y, ["größe", "weight kg"])


def test_no_header():
    body = CLEAN.split("\n", 1)[1]
    assert load(body)[:2] == (X, Y)
    assert load(body, target="1")[1] == [1.5, 0.25, 7]
    assert load("0,1,2\n" + body, header=True)[:2] == (X, Y)


def test_whole_numbers_as_cells_and_as_names():
    assert load('"a", "b"\n1, 2\n3, 4\n')[:2] == ([[1], [3]], [2, 4])
    assert load("size,2023,2024\n1,2,3\n4,5,6\n")[2].layout["columns"] == ["size", "2023", "2024"]


@pytest.mark.parametrize(
    "rows",
    [
        ["#A0,1,2,", "#A1,3,4,", "B2,5,6,"],
        ["A,1,2,checked", "B,3,4,", "C,5,6,"],
        ["2024-01-01 12:30,1,2,", "2024-01-01 12:31,3,4,", "2024-01-01 12:32,5,6,"],
        ['A,1,2,"two\nlines"', "B,3,4,x", "C,5,6,x"],
    ],
    ids=["hash", "sparse remarks", "times", "line break"],
)
def test_no_row_is_lost_to_an_odd_id_or_remark(rows):
    assert load("\n".join(["id,x,y,note", *rows]), drop=("id", "note"))[:2] == ([[1], [3], [5]], [2, 4, 6])


@pytest.mark.parametrize(("text", "numbers"), [("# center\n1,5\n", [[1, 5]]), ("radii\n1,5\n2\n", [[1.5], [2]])])
def test_lists(text, numbers):
    Path("data").write_text(text)
    assert read_numbers(Path("data"), [], Dialect(), is_list=True).tolist() == numbers


def test_guesses_are_said_aloud():
    notes = []
    load(("Title\n" + CLEAN).encode("cp1252"), notes=notes)
    assert [("Windows-1252" in notes[0]), ("line 1 as a title" in notes[1]), ("last column" in notes[2])] == [True] * 3


def test_dropping_id_columns():
    with_ids = ",Name,x,y\n0,ann,1,2\n1,bo,3,4\n"
    assert load(with_ids, drop=("1", "name"))[:2] == ([[1], [3]], [2, 4])
    with pytest.raises(rp.InputError, match="--drop 1"):
        load(with_ids, drop=("name",))


@pytest.mark.parametrize(
    ("labels", "classes"),
    [(["yes", "no", " yes"], ["no", "yes"]), (["10", "9", "10.0"], ["9", "10"]), (["+1", "-1", "1"], ["-1", "+1"])],
)
@pytest.mark.parametrize("header", ["x,class\n", ""])
def test_class_labels(labels, classes, header):
    _, y, sites = load(header + "".join(f"0.5,{label}\n" for label in labels), classifies=True)
    assert (y, sites.classes) == ([1, -1, 1], classes)


@pytest.mark.parametrize(
    "content",
    [
        "3 1:1.5 3:-2\n4\n5 2:7\n",
        "# comment\r\n3 qid:1 1:1.5 3:-2 # first\r\n\r\n4 qid:1\r\n+5\tqid:2\t2:7e0 ",
        "3 0:1.5 2:-2\n4\n5 1:7\n",
        "3 3:-2 1:1.5\n4 \n5 2:7\n".encode("utf-16"),
        gzip.compress(b"3 1:1.5 3:-2\n4\n5 2:7\n"),
    ],
    ids=["plain", "comments and qid", "from zero", "unsorted UTF-16", "gzip"],
)
def test_libsvm(content):
    assert load(content)[:2] == ([[1.5, 0, -2], [0, 0, 0], [0, 7, 0]], Y)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,b,y\n1,,2\n3,4,5\n", r"data, line 2, column 2 \('b'\): a missing value; fill it in"),
        ("a,b,y\n1,2,3\n\n3,NaN,5\n", "line 4, column 2.*missing value"),
        ("NA,2,3\n3,4,5\n", "line 1, column 1.*missing value"),
        ("1.5x,2,3\n3,4,5\n", "line 1, column 1.*is text"),
        ("a,b,y\nabout 4,2,3\n3,4,5\n", "line 2, column 1.*is text"),
        ("about 4,2,3\n3,4,5\n", "line 1, column 1.*is text"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1, column 3.*missing value"),
        ("a,b,y\n1,red,2\n3,4,5\n", "line 2, column 2.*'red' is text.*--drop"),
        ("a,b,y\n1,2,3\n1,2,3\n1,2,3,4\n", "line 4: 4 cells"),
        ("a,b,y\n1,inf,3\n", "not finite"),
        ("a,b,y\n1,1_0,3\n2,3,4", "'1_0' is text"),
        ("a;y\n1,234;1\n5;2\n", "line 2, column 1.*could be 1234 or 1.234.*--decimal"),
        ("a;y\n1.234;1\n5;2\n", "could be 1.234 or 1234"),
        ("a;y\n1,5;1\n2.5;2\n", "line 3, column 1.*one mark throughout"),
        ('id,x,y\nA,1,2\n",3,4\n",5,6\nB,7,8\n', "line 3: a quote that is never closed"),
        ("1.5.,2..\n2,3\n3,4\n", "line 1, column 1.*is text"),
        ("a,a,y\n1,2,3\n", "two columns named 'a'"),
        ("a,b,y\n", "has no rows"),
        ("x,y\n1,2\n3,\n", r"\('y'\): a missing value; fill it in, or give --missing drop\. The target is 'y' only"),
        ("1,2,a\n3,4,b\n", "column 3: 'a' is text.*choose another with --target"),
        ("", "has no rows"),
        (b"PK\x03\x04rest", "save its table as CSV"),
        (gzip.compress(b"1 1:1\n" * 99)[:-9], "damaged gzip"),
        (gzip.compress(b"0" * (80 << 20)), "expands over"),
        ("1 1:1\n2 1:2 x\n", "line 2, column 7: 'x' is not an index:value pair"),
        ("1 1:1\n2 1:nan\n", "line 2, column 3.*finite number"),
        ("1 2:1 2:3\n", "line 1: index 2 appears twice"),
        ("1 1:1\n1:2\n", "line 2, column 1: no label"),
        (f"1 {2**40}:1\n", "above the limit of 50,000,000"),
    ],
    ids=lambda value: repr(value)[:40],
)
def test_refusals_name_the_place(content, message):
    with pytest.raises(rp.InputError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n1,0.5\n2,1.5\n3,2\n", r"column 2 \('y'\): .* looks like measurements"),
        ("x,y\n1,a\n2,\n3,b\n", "line 3, column 2.*missing value"),
        ("x,y\n1,a\n2,a\n", "needs two classes"),
    ],
)
def test_bad_classes(content, message):
    with pytest.raises(rp.InputError, match=message):
        load(content, classifies=True)


def test_an_ambiguous_file_reads_once_it_is_explained():
    assert load("a;y\n1,234;1\n", decimal="comma")[0] == [[1.234]]
    assert load("a;y\n1,234;1\n", decimal="point")[0] == [[1234]]
    assert load("вес,y\n1,2\n".encode("cp1251"), encoding="cp1251")[2].names == ["вес"]


PIECES = [
    *(bytes([c]) for c in b'019,;.:\t \n\n\r"#-eax\0\xff'),
    b"1:2",
    b"qid:",
    b"1,5",
    b"nan",
    b"\xff\xfe",
    b"sep=",
    b"\x1f\x8b",
]


@settings(max_examples=400)
@example(b"\x0b")
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES), max_size=40).map(b"".join))
def test_any_bytes_give_data_or_our_own_error(content):
    for complaint in filter(None, (try_reading(reader, content) for reader in READERS)):
        assert "data" in complaint or "column" in complaint


@given(
    st.lists(st.lists(st.floats(-1e12, 1e12), min_size=3, max_size=3), min_size=1, max_size=6),
    st.sampled_from([",.", "\t.", " .", ";,", "\t,", " ,"]),
    st.booleans(),
)
def test_what_is_written_is_read_back(rows, marks, header):
    lines = ["a b c"] * header + [" ".join(f"{value:.17e}" for value in row) for row in rows]
    Path("data").write_text("\n".join(lines).replace(".", marks[1]).replace(" ", marks[0]))
    assert read_numbers(Path("data"), [], Dialect()).tolist() == rows
