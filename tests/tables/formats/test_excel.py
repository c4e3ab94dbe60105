"""Workbooks: cells come back as the sheet held them."""

import datetime as dt
import uuid

import duckdb
import openpyxl
import pytest

import rsrepair_sql as rs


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
