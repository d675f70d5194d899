import csv
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridsense_env.core.errors import DataError, TooLargeError
from gridsense_env.tables import delimited as tables
from gridsense_env.tables import files as table_files
from gridsense_env.tables.delimited import first_row_that, open_table
from gridsense_env.tables.faults import Faults

CLEAN = "name,a,b\nSüd,0.5,1200\n007,-2.25,\n"
GERMAN = "name;a;b\nSüd;0,5;1.200\n007;-2,25;\n"


def read(path, **options):
    table = open_table(path, find_header=first_row_that(lambda row, _: row[0].lower() == "name"))
    faults = Faults(table.source)
    rows = table.read(faults, texts=[0], numbers=range(1, len(table.names)), **options)
    faults.raise_if_any()
    return rows


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        GERMAN,
        "sep=;\n" + GERMAN,
        GERMAN.replace(";", "\t"),
        GERMAN.encode("cp1252"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace(",", " , "),
        CLEAN.rstrip(),
        "Export; May, 2024\n\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
        'name,a,b\nSüd,"0,5","1 200"\n007,"−2,25",Null\n',
        'name,a,b\n"Süd",0.5,"1,200"\n007,-2.25,?\n',
        "name   a     b\nSüd    0.5   1200\n007   -2.25  -\n",
    ],
)
def test_a_resaved_table_gives_the_same_cells(saved, content):
    rows = read(saved(content))
    assert rows.texts[0].tolist() == ["Süd", "007"]
    np.testing.assert_array_equal(rows.numbers, [[0.5, 1200], [-2.25, np.nan]])


def test_the_sheet_that_holds_the_table_is_found(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes", "none"])
    sheet = workbook.create_sheet("Data")
    for row in [["Title"], [], ["name", "a", "b"], [7.0, 1.234, "0,5"], ["007", 2]]:
        sheet.append(row)
    workbook.save(tmp_path / "table.xlsx")
    rows = read(tmp_path / "table.xlsx")
    assert rows.texts[0].tolist() == ["7", "007"]
    assert rows.lines.tolist() == [4, 5]
    np.testing.assert_array_equal(rows.numbers, [[1.234, 0.5], [2, np.nan]])


def test_thousands_typed_as_text_in_a_sheet_are_never_taken_for_decimals(tmp_path):
    def sheet_with(*cells):
        workbook = openpyxl.Workbook()
        for row in [["name", "a", "b"], ["x", "0,5", "1.200"], ["y", *cells]]:
            workbook.active.append(row)
        workbook.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    assert read(sheet_with("1,25", 300)).numbers.tolist() == [[0.5, 1200], [1.25, 300]]
    with pytest.raises(DataError, match=r"row 2, column 'b': '1.200' could be 1200"):
        read(sheet_with(1.25, 300))


def test_every_fault_is_named_by_its_line_in_the_file(saved):
    with pytest.raises(DataError) as error:
        read(saved("Title\n\nname,a,b\nx,1,oops\n\ny,1,2,3\nz,inf,2\nw,1"))
    for part in ["4 faults", "line 4, column 'b': 'oops'", "line 6 has more", "line 7", "line 8"]:
        assert part in str(error.value)


def test_chunks_are_joined_with_their_lines_and_texts(saved, monkeypatch):
    monkeypatch.setattr(tables, "CHUNK_CELLS", 1)
    rows = read(saved("name,a\n" + "".join(f"m{i % 700},{i}\n\n" for i in range(1500))))
    assert rows.texts[0].tolist() == [f"m{i % 700}" for i in range(1500)]
    np.testing.assert_array_equal(rows.lines, 2 + 2 * np.arange(1500))
    np.testing.assert_array_equal(rows.numbers[:, 0], np.arange(1500))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("name,a\n", "no rows"),
        ("just some words\n", "no columns"),
        (bytes(range(256)), "binary"),
        (b"PK\x03\x04 cut off", "damaged"),
        (b"\x1f\x8b\x08", "gzip"),
        ('{"name": 1, "a": 2}', "JSON"),
        ('name,a\nx,1\n"y,2\n', "line 3 opens a quote"),
        ("name;a\nx;1.200\ny;850\n", "could be 1200"),
        ('name,a\nx,"1,200"\ny,850\n', "could be 1200"),
        ("name,a\nx,True\n", "not a number"),
        ("name,a\n" + "x,1\n" * 3000 + "x,1,2,3,4\n", "line 3002 has more"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_what_is_not_a_sound_table_is_refused(saved, content, cause):
    with pytest.raises(DataError, match=cause):
        read(saved(content))


def test_files_past_the_limits_are_refused(saved, tmp_path, monkeypatch):
    with pytest.raises(TooLargeError, match="columns"):
        read(saved("name" + ",a" * 60_000 + "\nx,1\n"))
    with pytest.raises(TooLargeError, match="line 1"):
        read(saved("x" * 3_000_000))
    monkeypatch.setattr(table_files, "MAX_WORKBOOK_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2000)
    with pytest.raises(TooLargeError, match="unpacks"):
        read(tmp_path / "big.xlsx")


NAMES = st.builds("{}{}x".format, st.sampled_from("07é"), st.text('aez09,;" ', max_size=5))


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(
        st.tuples(NAMES, st.floats(-1e9, 1e9)),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_tables_round_trip(tmp_path_factory, rows, delimiter, decimal, encoding, line_end):
    text = io.StringIO(newline="")
    writer = csv.writer(text, delimiter=delimiter, lineterminator=line_end)
    writer.writerows([("name", "a"), *((n, f"{v:.6f}".replace(".", decimal)) for n, v in rows)])
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    result = read(path)
    assert result.texts[0].tolist() == [name for name, _ in rows]
    np.testing.assert_allclose(result.numbers[:, 0], [value for _, value in rows], atol=1e-6)


def test_a_very_wide_table_keeps_its_text_and_finds_its_faults(saved):
    text = "name" + ",a" * 200 + "\n007" + ",1" * 200 + "\n\n08" + ",Null" * 200 + "\n"
    rows = read(saved(text))
    assert (rows.texts[0].tolist(), rows.lines.tolist()) == (["007", "08"], [2, 4])
    np.testing.assert_array_equal(rows.numbers.sum(axis=1), [200, np.nan])
    with pytest.raises(DataError, match="line 5 has 3 of"):
        read(saved(text + "9,1,1"))


def test_a_message_stays_short_however_many_faults_there_are():
    faults = Faults("a.csv")
    for number in range(40):
        faults.add(f"Fault {number}.")
    faults.add_rows("blank", [7], "Line 7 is blank.")
    faults.add_each("bus", range(1000), str)
    assert str(faults.error()).endswith("- Line 7 is blank.\n- and 1000 more like these.")
