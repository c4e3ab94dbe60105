"""Workbooks: cells come back as the sheet held them."""

import csv
import datetime as dt
import re
import uuid
import warnings
import zipfile
from decimal import Decimal
from xml.etree import ElementTree

import duckdb
import openpyxl
import pytest
import xlsxwriter
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH
from openpyxl.utils.escape import unescape

import rsrepair_sql as rs
from rsrepair_sql.tables.formats.excel.cells import Cell, Sheet
from rsrepair_sql.tables.formats.excel.verifying import verify_xlsx


def test_excel_cells_come_back_as_the_sheet_held_them(tmp_path):
    rows = [
        ("k", "v", "mixed"),
        (1, 0.1234567890123, "007"),
        (1, 0.1234567890124, True),
        (1, 0.1234567890123, dt.datetime(2020, 1, 2)),
    ]
    book = openpyxl.Workbook()
    sheet = book.create_sheet("Data")
    for row in [("Report",), (), *rows]:
        sheet.append(row)
    sheet["B4"].number_format = "0.00%"
    book.save(tmp_path / "a.xlsx")
    rs.repair(tmp_path / "a.xlsx", fds="k -> v", output=tmp_path / "b.xlsx")
    written = openpyxl.load_workbook(tmp_path / "b.xlsx")["Data"]
    assert list(written.values) == [rows[0], rows[1], rows[3]]
    assert (type(written["A2"].value), written["B2"].number_format) == (int, "0.00%")
    with pytest.raises(rs.RepairError, match="Did you mean 'Data'"):
        rs.check(tmp_path / "a.xlsx", sheet="Dat", fds="k -> v")


def test_excel_output_has_no_formulas_and_loses_no_digits(tmp_path):
    key = uuid.UUID(int=7)
    rows = duckdb.sql(
        f"SELECT '=1+1' AS \"=k\", {2**60 + 1} AS big, 0.1::DOUBLE + 0.2 AS sum,"
        f" '{key}'::UUID AS id, 1.25 AS price"
    )
    rs.repair(rows, fds="big -> sum", output=tmp_path / "a.xlsx")
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx").active
    assert list(sheet.values)[1] == ("=1+1", str(2**60 + 1), 0.1 + 0.2, str(key), 1.25)
    assert sheet["A1"].data_type == sheet["A2"].data_type == "s"


def workbook(path, rows, *, merged=(), options=None):
    """A cell is a value, or a value and its number format."""
    with xlsxwriter.Workbook(path, options) as book:
        sheet = book.add_worksheet("Data")
        for cells in merged:
            sheet.merge_range(cells, None)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                value, code = cell if isinstance(cell, tuple) else (cell, None)
                sheet.write(row, column, value, code and book.add_format({"num_format": code}))
    return path


def edit(path, *replacements):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    for old, new in replacements:
        assert any(re.search(old, xml) for xml in parts.values())
        parts = {name: re.sub(old, new, xml) for name, xml in parts.items()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    return path


def as_csv(source, **keywords):
    out = source.with_name("out.csv")
    result = rs.repair(source, **{"fds": "k -> v", **keywords}, output=out, overwrite=True)
    with out.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file)), " ".join(result.report.warnings)


def as_xlsx(source, **keywords):
    out = source.with_name("out.xlsx")
    rs.repair(source, **{"fds": "k -> v", **keywords}, output=out, overwrite=True)
    return out


def stored(path):
    """Each cell's kind and stored value by address, without help from the product's readers."""
    with zipfile.ZipFile(path) as archive:
        strings = ElementTree.fromstring(archive.read("xl/sharedStrings.xml"))
        sheet = ElementTree.fromstring(archive.read("xl/worksheets/sheet1.xml"))
    readers = {
        "s": lambda text: unescape("".join(strings[int(text)].itertext())),
        "b": lambda text: text == "1",
        "n": Decimal,
        "e": str,
    }
    return {
        cell.get("r"): (kind := cell.get("t", "n"), readers[kind](cell.findtext("{*}v")))
        for cell in sheet.findall(".//{*}c")
        if cell.findtext("{*}v")
    }


def test_a_merged_cell_holds_for_its_whole_range(tmp_path):
    rows = [["Report"], ["k", "v", None], [1, "Avon", "x"], [1, None, "y"], [1], [2, "Bly"]]
    source = workbook(tmp_path / "a.xlsx", rows, merged=["A1:C1", "B2:C2", "B3:B5", "B6:C9"])
    table, warned = as_csv(source)
    assert table[0][:2] == ["k", "v"]
    assert [row[1:] for row in table[1:]] == [
        ["Avon", "x"],
        ["Avon", "y"],
        ["Avon", ""],
        ["Bly", "Bly"],
    ]
    assert "merged cells" in warned
    assert stored(as_xlsx(source))["B4"] == ("s", "Avon")


SHOWN = [
    (20240131, "yyyy-mm-dd", "20240131"),
    (-1, "yyyy-mm-dd", "-1"),
    (1e300, "[h]:mm", "1e+300"),
    (59, 14, "1900-02-28"),
    (60, 14, "60"),
    (61, 14, "1900-03-01"),
    (45000, 31, "2023-03-15"),
    (45000.3333333333, 22, "2023-03-15 08:00:00"),
    (45000.123456789, 22, "2023-03-15 02:57:46.666569"),
    (0.5, "h:mm AM/PM", "12:00:00"),
    (2134, "00000", "02134"),
    (2134, "General", "02134"),
    (21340001, "00000\\-0000", "02134-0001"),
    (1234567, '"ID-"000', "ID-1234567"),
    (1.5, "[h]:mm", "36:00"),
    (1.25, 46, "30:00:00"),
    (-0.25, "[hh]:mm", "-06:00"),
    (0.125, "[mm]:ss", "180:00"),
    (90.5 / 86400, "[h]:mm", "0:01:30.5"),
    (7.125, '[Red]0.0 "days"', "7.125"),
    (3.5, "000.0", "3.5"),
]


def test_dates_durations_and_padding_are_text_as_shown_and_numbers_in_a_workbook(tmp_path):
    rows = [[n, (number, code)] for n, (number, code, _) in enumerate(SHOWN)]
    source = workbook(tmp_path / "a.xlsx", [["k", "v"], *rows])
    table, warned = as_csv(source)
    assert [text for _, text in table[1:]] == [text for *_, text in SHOWN]
    assert "'v' has numbers in the format '000.0'" in warned
    assert stored(as_xlsx(source)) == stored(source)


TEXTS = ["one\r\ntwo", "Due_x0020_Date", " ", "\uffff", "\x01\x1f", "_x005F_", "#N/A", "<&>"]


def test_escapes_are_read(tmp_path):
    source = workbook(tmp_path / "a.xlsx", [["k", "v"], *enumerate([*TEXTS, "face"])])
    edit(source, ("face", "_xD83D__xde00_"))
    assert [text for _, text in as_csv(source)[0][1:]] == [*TEXTS, "\U0001f600"]


def test_escapes_are_written(tmp_path):
    with (source := tmp_path / "a.csv").open("w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows([["k", "v"], *enumerate(TEXTS)])
    cells = stored(as_xlsx(source))
    assert [cells[f"B{n + 2}"] for n in range(len(TEXTS))] == [("s", text) for text in TEXTS]


def test_the_sheet_is_chosen_by_its_cells_and_a_hidden_one_only_by_name(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["readme"])
    for title in ("Old", "New"):
        sheet = book.create_sheet(title)
        sheet.append(["id", "k", "v"])
        sheet.append([1, 1, title])
    book["Old"].sheet_state = "hidden"
    book.save(source := tmp_path / "a.xlsx")
    edit(source, ('<dimension ref="[^"]*"', '<dimension ref="A1"'))
    assert as_csv(source)[0][1] == ["1", "1", "New"]
    assert as_csv(source, sheet="old")[0][1] == ["1", "1", "Old"]


STRICT = "http://purl.oclc.org/ooxml"


@pytest.mark.parametrize(
    "replacements",
    [
        [
            ('http://[^"]*/spreadsheetml/2006/main', f"{STRICT}/spreadsheetml/main"),
            ('http://[^"]*/officeDocument/2006/rel', f"{STRICT}/officeDocument/rel"),
            ("><v>45000</v>", ' t="d"><v>2023-03-15T00:00:00</v>'),
        ],
        [(' t="s"', ' t="s" s=""')],
        [(' r="[A-Z]*[0-9]+"', "")],
        [('Target="worksheets', 'Target="/xl/Worksheets')],
        [("<t>v</t>", "<r><t></t></r><r><t>v</t></r><rPh><t>vee</t></rPh>")],
    ],
    ids=["strict", "empty style", "no addresses", "absolute path", "runs"],
)
def test_odd_workbooks_are_read(tmp_path, replacements):
    source = workbook(tmp_path / "a.xlsx", [["k", "v"], [1, (45000, 14)]])
    assert as_csv(edit(source, *replacements))[0] == [["k", "v"], ["1", "2023-03-15"]]


def test_formulas_give_their_saved_results(tmp_path):
    with xlsxwriter.Workbook(source := tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["k", "v", "w"])
        for column, result in enumerate([2, "#N/A", "text"]):
            sheet.write_formula(1, column, "=Z9", None, result)
    assert "has formulas" in as_csv(source)[1]
    row = openpyxl.load_workbook(as_xlsx(source)).active[2]
    assert [(c.value, c.data_type) for c in row] == [(2, "n"), ("#N/A", "e"), ("text", "s")]


def test_removed_rows_of_a_sheet_without_a_header_get_their_reason(tmp_path):
    source = workbook(tmp_path / "a.xlsx", [["title"], [1, "a"], [1, "a"], [1, True]])
    removed = tmp_path / "removed.xlsx"
    as_xlsx(source, fds="column1 -> column2", header=False, skip=1, removed=removed)
    ((key, value, reason),) = openpyxl.load_workbook(removed).active.values
    assert (key, value, type(reason)) == (1, True, str)


def test_a_folder_of_workbooks_keeps_its_cells(tmp_path):
    for year in (1, 2):
        (tmp_path / "all" / f"year={year}").mkdir(parents=True)
    workbook(tmp_path / "all/year=1/a.xlsx", [["k", "v"], [1, (45000, 14)], [2, "007"]])
    rows = [["v", "k"], [(45000 - 1462, 14), 1], [True, "x"]]
    workbook(tmp_path / "all/year=2/a.xlsx", rows, options={"date_1904": True})
    day = dt.datetime(2023, 3, 15)
    assert list(openpyxl.load_workbook(as_xlsx(tmp_path / "all")).active.values) == [
        ("k", "v", "year"),
        (1, day, "1"),
        (2, "007", "1"),
        (1, day, "2"),
        ("x", True, "2"),
    ]


def test_times_that_excel_lacks_are_written_as_text(tmp_path):
    rows = duckdb.sql(
        "SELECT DATE '9999-12-31' AS k, TIME '01:02:03.004' AS v,"
        " TIMESTAMP '2020-01-02 03:04:05.678', DATE 'infinity', DATE '1899-01-01',"
        " TIMESTAMP '2020-01-02 03:04:05.678901', TIME '24:00:00'"
    )
    rs.repair(rows, fds="k -> v", output=tmp_path / "a.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "a.xlsx").active.values)[1] == (
        dt.datetime(9999, 12, 31),
        dt.time(1, 2, 3, 4000),
        dt.datetime(2020, 1, 2, 3, 4, 5, 678000),
        "infinity",
        "1899-01-01",
        "2020-01-02 03:04:05.678901",
        "24:00:00",
    )


@pytest.mark.parametrize(
    "found", [[["a", 0.3]], [["a"]], [["a", "0.30000000000000004"]], [["a", 0.1 + 0.2], [1]], []]
)
def test_verification_finds_a_changed_cell(tmp_path, found):
    meant = Sheet(title="Data", header=None, body=[[Cell("a"), Cell(0.1 + 0.2)]])
    with pytest.raises(rs.RepairError, match="came back as"):
        verify_xlsx(meant, workbook(tmp_path / "a.xlsx", found))


CODES = ["General", "0.00%", "00000", "yyyy-mm-dd", "mm-dd-yy", "[h]:mm", "h:mm:ss.000", '0 "<&>"']
PIECES = ["_x0041", "_", "_x005F_", "\r", "\n", "\t", " ", "\x00", "\uffff", "=", "<r>", "&amp;"]
VALUES = st.one_of(
    st.tuples(
        st.just("s"), st.lists(st.sampled_from(PIECES) | st.characters(codec="utf-8")).map("".join)
    ),
    st.tuples(
        st.just("n"), st.floats(allow_nan=False, allow_infinity=False).map(repr).map(Decimal)
    ),
    st.tuples(st.just("n"), st.floats(-1, 3e6).map(repr).map(Decimal)),
    st.tuples(st.just("n"), (st.integers(-1, 61) | st.integers(-(2**70), 2**70)).map(Decimal)),
    st.tuples(st.just("b"), st.booleans()),
    st.tuples(st.just("e"), st.sampled_from(["#N/A", "#DIV/0!", "#REF!", "#SPILL!"])),
    st.just(("n", None)),
)
ROWS = st.lists(
    st.lists(st.tuples(VALUES, st.sampled_from(CODES)), min_size=4, max_size=4),
    min_size=1,
    max_size=8,
)


def put(cell, kind, value):
    if kind == "s":
        value = "".join(f"_x{ord(c):04X}_" if ord(c) <= 0xFFFF else c for c in value)
    cell.value = str(value) if isinstance(value, Decimal) else value
    cell.data_type = kind


@examples(10)
@given(rows=ROWS, epoch=st.sampled_from([WINDOWS_EPOCH, MAC_EPOCH]))
@pytest.mark.parametrize("query", [None, "FROM source"])
def test_random_sheets_come_back_cell_for_cell(tmp_path, query, rows, epoch):
    book = openpyxl.Workbook()
    book.epoch, sheet = epoch, book.active
    for row in [["k", "v", *"abcd"], [0, "removed"], *[[0, "kept"]] * (len(rows) + 1)]:
        sheet.append(row)
    expected, codes = {}, {}
    for line, row in enumerate(rows, start=2):
        for letter, ((kind, value), code) in zip("CDEF", row, strict=True):
            cell = sheet[f"{letter}{line + 1}"]
            put(cell, kind, value)
            cell.number_format = codes[f"{letter}{line}"] = code
            # openpyxl writes no empty text.
            expected[f"{letter}{line}"] = None if value in (None, "") else (kind, value)
    book.save(source := tmp_path / "a.xlsx")
    cells = stored(out := as_xlsx(source, query=query))
    assert {place: cells.get(place) for place in expected} == expected
    with warnings.catch_warnings(action="ignore"):  # of dates beyond the calendar
        written = openpyxl.load_workbook(out)
    assert {place: written.active[place].number_format for place in codes} == codes
    assert (written.epoch, written.active.max_row) == (epoch, len(rows) + 2)


def test_empty_text_stays_text(tmp_path):
    source = edit(workbook(tmp_path / "a.xlsx", [["k", "v"], [1, "gone"]]), ("gone", ""))
    assert stored(as_xlsx(source))["B2"] == ("s", "")


MIXED = [
    ["k", "v", "v", 2024],
    [1, (2134, "00000"), 1, (45000, 14)],
    [1, (2134, "00000"), "1", (45000, 14)],
    [2.5, (1.5, "[h]:mm"), True, (45000.5, 22)],
    [3, "007", "true", None],
]


def test_a_repeated_name_stays_and_is_named_by_position(tmp_path):
    source = workbook(tmp_path / "a.xlsx", MIXED)
    with pytest.raises(rs.RepairError, match='"#2"'):
        as_xlsx(source)
    assert stored(as_xlsx(source, fds='k -> "#2"')) == stored(source)


@pytest.mark.parametrize("query", ["FROM source", "FROM source WHERE k <> '9' LIMIT 4"])
def test_a_query_passes_cells_on_as_they_are(tmp_path, query):
    source = workbook(tmp_path / "a.xlsx", MIXED)
    out = as_xlsx(source, query=query)
    assert stored(out) == stored(source)
    assert openpyxl.load_workbook(out)["Data"]["B2"].number_format == "00000"


def test_a_query_may_rename_change_and_add_columns(tmp_path):
    rows = [["id", "v", "w"], [1.5, "a", (45000, 14)], [2, "b", 7]]
    source = workbook(tmp_path / "a.xlsx", rows, options={"date_1904": True})
    query = "SELECT id AS k, upper(v) AS v, w, DATE '2020-01-02' AS d FROM source ORDER BY id DESC"
    assert list(openpyxl.load_workbook(as_xlsx(source, query=query)).active.values) == [
        ("k", "v", "w", "d"),
        (2, "B", 7, dt.datetime(2020, 1, 2)),
        (1.5, "A", dt.datetime(2027, 3, 16), dt.datetime(2020, 1, 2)),
    ]


def test_a_query_that_splits_rows_with_equal_texts_warns(tmp_path, caplog):
    as_xlsx(workbook(tmp_path / "a.xlsx", MIXED), query="FROM source OFFSET 1")
    assert "'v_2' has cells that read alike" in caplog.text


@pytest.mark.parametrize("query", [None, "FROM source"])
def test_numbers_and_dates_of_a_folder_get_their_types_in_parquet(tmp_path, query):
    (folder := tmp_path / "all").mkdir()
    workbook(folder / "a.xlsx", [["k", "v", "zip"], [1, (45000, 14), (2134, "00000")]])
    workbook(folder / "b.xlsx", [["k", "v", "zip"], [1.5, (45000 + 0.5 / 86400, 22), 12345]])
    rs.repair(folder, fds="k -> v", query=query, output=tmp_path / "out.parquet")
    assert duckdb.read_parquet(str(tmp_path / "out.parquet")).fetchall() == [
        (1.0, dt.datetime(2023, 3, 15), "02134"),
        (1.5, dt.datetime(2023, 3, 15, 0, 0, 0, 500000), "12345"),
    ]


def test_files_that_repeat_a_name_in_another_order_are_refused(tmp_path):
    workbook(tmp_path / "a.xlsx", [["k", "v", "x", "x"], [1, 2, 3, 4]])
    workbook(tmp_path / "b.xlsx", [["x", "x", "k", "v"], [1, 2, 3, 4]])
    with pytest.raises(rs.RepairError, match="cannot be matched"):
        rs.check(tmp_path, fds="k -> v")


def test_totals_and_units_are_noticed_and_the_advice_keeps_the_cells(tmp_path):
    data = [["a", 1, 2.5], ["b", 2, 3], ["c", 3, 4]]
    source = workbook(tmp_path / "a.xlsx", [["k", "v", "w"], [None, "kg", "cm"], *data])
    assert "looks like units" in as_csv(source)[1]
    source = workbook(tmp_path / "b.xlsx", [["k", "v", "w"], *data, ["Total", 6, 9.5]])
    query = re.search('looks like totals.* --query "(.*?)"', as_csv(source)[1])[1]
    written = openpyxl.load_workbook(as_xlsx(source, query=query)).active
    assert list(map(list, written.values))[1:] == data


def test_a_stray_value_in_a_far_corner_is_refused(tmp_path):
    source = workbook(tmp_path / "a.xlsx", [["k", "v"], [1, 2]])
    with pytest.raises(rs.RepairError, match="reaches to XFD1048576"):
        as_csv(edit(source, ('r="B2"', 'r="XFD1048576"')))


def test_a_cell_that_the_second_reader_reads_otherwise_is_named(tmp_path):
    source = workbook(tmp_path / "a.xlsx", [["k", "v"], [1, True]])
    assert not as_csv(source)[1]
    assert "could not confirm" in as_csv(edit(source, ('t="b"><v>1', 't="b"><v>2')))[1]
    assert "cell B2" in as_csv(edit(source, ('t="b"><v>2', 't="n"><v>NaN')))[1]
