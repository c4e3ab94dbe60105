"""Files and settings that are rare but fair, and what is said of them."""

import duckdb
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import rsrepair_sql as rs
from rsrepair_sql.tables.formats.parquet import footer

TABLE = pa.table({"k": [1, 1, 1, 2], "v": [[1], [1], [2], [3]]})


@pytest.mark.parametrize("stated", [0, 2])
@pytest.mark.parametrize("columns", [["k"], ["k", "v"]])
def test_a_footer_with_too_few_rows_is_not_believed(stated, columns, tmp_path):
    pq.write_table(TABLE.select(columns), source := tmp_path / "in.parquet", row_group_size=2)
    whole = footer.read_footer(source)
    whole[footer.ROWS] = stated
    footer.replace_footer(source, whole)
    rs.repair(source, fds="k -> k", output=tmp_path / "out.parquet")
    assert pl.read_parquet(tmp_path / "out.parquet").to_dicts() == TABLE.select(columns).to_pylist()


@pytest.mark.parametrize("plain_footer", [False, True])
def test_an_encrypted_file_is_called_so(plain_footer, tmp_path):
    encryption = pytest.importorskip("pyarrow.parquet.encryption")

    class Keys(encryption.KmsClient):
        def wrap_key(self, key, name):
            return key.hex()

    settings = encryption.EncryptionConfiguration(
        "footer", column_keys={"cells": ["k"]}, plaintext_footer=plain_footer
    )
    factory = encryption.CryptoFactory(lambda _: Keys())
    properties = factory.file_encryption_properties(encryption.KmsConnectionConfig(), settings)
    pq.write_table(TABLE, tmp_path / "in.parquet", encryption_properties=properties)
    with pytest.raises(rs.RepairError, match="encrypted"):
        rs.check(tmp_path / "in.parquet", fds="k -> v")


def test_links_and_hidden_cells_of_a_workbook_are_warned_of(tmp_path):
    book = openpyxl.Workbook()
    for row in [("k", "v"), (1, "a"), (2, "b")]:
        book.active.append(row)
    book.active["B2"].hyperlink = "https://example.org"
    book.active.row_dimensions[3].hidden = book.active.column_dimensions["A"].hidden = True
    book.save(tmp_path / "in.xlsx")
    said = " ".join(rs.repair(tmp_path / "in.xlsx", fds="k -> v").report.warnings)
    assert all(word in said for word in ("hyperlinks", "hidden rows", "hidden columns"))


def test_excel_counts_an_emoji_as_two(tmp_path):
    frame = pd.DataFrame({"k": [1], "v": ["\N{GRINNING FACE}" * 20_000]})
    with pytest.raises(rs.RepairError, match="counts as two"):
        rs.repair(frame, fds="k -> v", output=tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_ids_that_happen_to_add_up_are_no_totals(tmp_path):
    (source := tmp_path / "in.csv").write_text("id,name\n1,a\n2,b\n3,\n")
    assert rs.check(source, fds="id -> name").warnings == ()


@pytest.mark.parametrize("key", ["id", "weight", "protect"])
def test_an_empty_setting_is_named(key, tmp_path):
    (rules := tmp_path / "rules.toml").write_text(f'fds = "k -> v"\n{key} = ""')
    with pytest.raises(rs.RepairError, match=f"{key} is empty"):
        rs.check(TABLE, rules=rules)
    with pytest.raises(rs.RepairError, match=f"--{key} cannot be ''"):
        rs.check(TABLE, fds="k -> v", **{key: ""})


@pytest.mark.parametrize(
    ("right", "wrong", "shown"),
    [
        ("Long Name " * 9 + "Ward", "Long Name " * 9 + "Wadr", "Wadr"),
        ("St Ives", "St  Ives", "St··Ives"),
    ],
)
def test_the_difference_between_two_values_can_be_seen(right, wrong, shown):
    rows = duckdb.from_df(pd.DataFrame({"k": 1, "v": [right, right, right, wrong]}))
    assert shown in repr(rs.mend(rows, fds="k -> v"))
    assert shown in repr(rs.check(rows, fds="k -> v"))
