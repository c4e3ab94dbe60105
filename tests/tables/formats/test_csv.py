"""CSV as people have it."""

import csv
import gzip
import io
import json

import duckdb
import pyarrow.parquet as pq
import pytest
from conftest import examples
from hypothesis import assume, given
from hypothesis import strategies as st

import rsrepair_sql as rs
from rsrepair_sql import limits

CLEAN = "zip,city,note\n02134,Köln,5 €\n02134,Köln,é\n02134,Bonn,x\n1.10,A,y\n1.1,B,z\n"
KEPT = [("02134", "Köln", "5 €"), ("02134", "Köln", "é"), ("1.10", "A", "y"), ("1.1", "B", "z")]


def repair(path, content=None, fds="zip -> city", **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return rs.repair(path, fds=fds, drift=False, **options)


def cells(path, delimiter=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=delimiter))


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        b"\xfe\xff" + CLEAN.encode("utf-16-be"),
        *(CLEAN.replace(",", mark) for mark in ";\t|"),
        *(CLEAN.replace("\n", end) for end in ("\r", "\r\n", "\n\n", "\n \n")),
        CLEAN.replace("\n", "\r\n", 2),
        CLEAN.rstrip(),
        CLEAN + "\x1a",
        "sep=;\n" + CLEAN.replace(",", ";"),
        "\n\n" + CLEAN,
        "Patients\n\n" + CLEAN,
        "Patients,,\n,,\n" + CLEAN,
        "Exported 3 May, 2020\n" + CLEAN,
        CLEAN.replace("zip", " ZIP "),
        gzip.compress(CLEAN.encode()),
    ],
    ids=lambda content: repr(content[:24]) if content[:2] != b"\x1f\x8b" else "gzip",
)
def test_variants_read_as_the_clean_file(tmp_path, content):
    assert repair(tmp_path / "a.csv", content).kept.fetchall() == KEPT


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp932", ["東京都千代田区", "大阪府のお客さま", "よこはま市", "札幌市中央区"]),
        ("cp1251", ["Москва столица", "Санкт-Петербург", "Новосибирск город", "Екатеринбург"]),
        ("cp1252", ["Zoë", "São Paulo", "“quoted” €5", "Müller"]),
    ],
)
def test_a_guessed_code_page_is_right_and_named(tmp_path, encoding, words):
    text = "zip,city\n" + "".join(f"{n},{word}\n" for n, word in enumerate(words))
    result = repair(tmp_path / "a.csv", text.encode(encoding))
    assert [city for _, city in result.kept.fetchall()] == words
    assert encoding in result.report.warnings[0]


def test_encoding_overrides_the_guess(tmp_path):
    result = repair(tmp_path / "a.csv", "zip,city\n1,Č\n".encode("cp1250"), encoding="cp1250")
    assert (result.kept.fetchall(), result.report.warnings) == ([("1", "Č")], ())


def test_late_text_is_not_guessed_to_be_numbers(tmp_path):
    lines = ["zip,city,flag,count", *(f"{n},{n},F,{n}" for n in range(21_000)), "02134,1.6,F,7", ""]
    result = repair(tmp_path / "a.csv", "\n".join(lines), output=tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == "\n".join(lines)
    result.write(tmp_path / "b.parquet")
    assert [str(kind) for kind in pq.read_schema(tmp_path / "b.parquet").types] == [
        "string"
    ] * 3 + ["int64"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("zip,city\n1,a\n" + "2,b,c\n" * 50, "line 3: 3 fields"),
        ("zip,city\n1,a\n#ragged\n2,b\n", "line 3: 1 field"),
        ('zip,city\n"1\n2",a\n2,b,\n', "line 4: 3 fields"),
        ('zip,city\n1,a\n2,"open\n3,c\n', "line 3: a quote"),
        ("zip,city\n" + "1,a\n" * 30_000 + "2,b,c\n", "line 30,002"),
        ("", "empty"),
        ("1,a\n2,b\n", "--no-header"),
        ("zip,city\n1,ééé\n".encode() + b"2,\xe9\n", "mostly UTF-8, but line 3"),
        (bytes(range(256)) * 3 + b"\0" * 99, "a.csv"),
        ("zip,city\n1," + "x" * limits.LINE_BYTES + "\n", "line 2: the row is past the limit"),
    ],
    ids=range(10),
)
def test_a_faulty_file_is_refused_with_the_place(tmp_path, content, message):
    with pytest.raises(rs.RepairError, match=message):
        repair(tmp_path / "a.csv", content)


def test_empty_and_quoted_empty_are_both_missing_and_come_back_as_they_were(tmp_path):
    text = 'zip,city\n1,""\n1,\n2,NA\n2,\n2,\n'
    assert repair(tmp_path / "a.csv", text).report.rows_removed == 1
    repair(tmp_path / "a.csv", null_text="NA", output=tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == text


def test_the_header_separator_and_line_ends_are_written_back(tmp_path):
    text = 'a;A;; b ;x;x;"a""b"\r\n1;2;3;4;5;6;7\r\n'
    repair(tmp_path / "a.csv", text, fds=['a -> A, b, "a""b"'], output=tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_bytes() == text.encode()
    with pytest.raises(rs.RepairError, match="'x' is ambiguous"):
        repair(tmp_path / "a.csv", fds="a -> x")


def test_a_file_with_no_header(tmp_path):
    repair(
        tmp_path / "a.csv",
        "1,a\n1,a\n1,b\n",
        fds="column1 -> column2",
        header=False,
        output=tmp_path / "b.csv",
    )
    assert (tmp_path / "b.csv").read_text() == "1,a\n1,a\n"


def test_rows_with_no_content_stay_unless_skipped(tmp_path):
    result = repair(tmp_path / "a.csv", CLEAN + ",,\n,,\n")
    assert result.report.rows_in == 7
    assert "--skip-empty-rows" in result.report.warnings[0]
    assert repair(tmp_path / "a.csv", skip_empty_rows=True).kept.fetchall() == KEPT


def test_stray_quotes_in_a_tsv_stay_text(tmp_path):
    result = repair(tmp_path / "a.tsv", 'zip\tcity\n1\t"Old" Town\n2\t5" x\n')
    assert result.kept.fetchall() == [("1", '"Old" Town'), ("2", '5" x')]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_paths_are_neither_patterns_nor_partitions(tmp_path, suffix):
    folder = tmp_path / "sex=F"
    folder.mkdir()
    for name, sex in (("g1", "other"), ("g[1]", "M"), ("it's *", "quote")):
        repair(tmp_path / "a.csv", f"zip,city,sex\nx,y,{sex}\n", output=folder / f"{name}.{suffix}")
    assert repair(folder / f"g[1].{suffix}").kept.fetchall() == [("x", "y", "M")]
    assert repair(folder / f"it's *.{suffix}").kept.fetchall() == [("x", "y", "quote")]


@pytest.mark.parametrize("suffix", ["csv", "parquet", "jsonl"])
@pytest.mark.slow_after(2)
def test_a_partitioned_folder_adds_columns_but_never_over_a_real_one(tmp_path, suffix):
    for year, city in (("2020", "a"), ("2021", "a"), ("2022", "b")):
        folder = tmp_path / "data" / f"year={year}" / "city=wrong"
        folder.mkdir(parents=True)
        (folder / "_SUCCESS").touch()
        repair(tmp_path / "a.csv", f"zip,city\nz,{city}\n", output=folder / f"part.{suffix}")
    for source in (tmp_path / "data", tmp_path / "data" / "**" / f"*.{suffix}"):
        rows = repair(source).kept.fetchall()
        assert [tuple(map(str, row)) for row in rows] == [("z", "a", "2020"), ("z", "a", "2021")]


CELLS = st.text(
    st.sampled_from([*",;\t|\"\n\r #\\'=a0.é€\x00\x1a\ufeff", "NULL"]).map(lambda c: c[0]),
    max_size=5,
) | st.text(max_size=4)


@examples(35)
@given(
    rows=st.lists(st.lists(CELLS, min_size=2, max_size=2), max_size=5),
    delimiter=st.sampled_from(",;\t|"),
    names=st.lists(CELLS, min_size=2, max_size=2),
)
def test_any_text_comes_out_as_it_went_in(tmp_path_factory, rows, delimiter, names):
    # SQL on DuckDB 1 cannot name a column with NUL, as result.kept would have to.
    assume("\0" not in "".join(names) or not duckdb.__version__.startswith("1."))
    folder, text = tmp_path_factory.mktemp("round"), io.StringIO()
    table = [["row_key", *names], *([str(n), *row] for n, row in enumerate(rows))]
    csv.writer(text, delimiter=delimiter).writerows(table)
    repair(folder / "a.csv", text.getvalue(), fds="row_key -> row_key", output=folder / "b.csv")
    assert cells(folder / "b.csv", delimiter) == table


def test_public_dialect_samples_come_through_with_the_same_cells(data, tmp_path):
    for path in sorted((data / "csv-dialects").glob("*.csv")):
        encoding = {"latin1": "latin-1", "utf16": "utf-16"}.get(path.stem, "utf-8")
        delimiter = ";" if path.stem == "decimal_separators" else ","
        with path.open(newline="", encoding=encoding) as file:
            expected = list(csv.reader(file, delimiter=delimiter))
        repair(path, fds=f"{expected[0][0]} -> {expected[0][0]}", output=tmp_path / path.name)
        assert cells(tmp_path / path.name, delimiter) == expected
        if path.with_suffix(".json").exists():
            assert [dict(zip(expected[0], row, strict=True)) for row in expected[1:]] == json.loads(
                path.with_suffix(".json").read_text()
            )


def warnings_of(path, content, **options):
    return " ".join(repair(path, content, **options).report.warnings)


@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_a_stray_quote_that_swallows_rows_is_pointed_out_and_can_be_turned_off(tmp_path, suffix):
    text = 'zip,city,item\n1,A,"Best of\n2,Bly,q\n2,Cole,r\n2,Bly,single 12"\n'
    text, source = text.replace(",", "\t" if suffix == "tsv" else ","), tmp_path / f"a.{suffix}"
    assert "--no-quotes" in warnings_of(source, text)
    repair(source, quotes=False, output=tmp_path / f"b.{suffix}")
    lines = text.splitlines()
    assert (tmp_path / f"b.{suffix}").read_text().splitlines() == lines[:3] + lines[4:]
    assert not warnings_of(tmp_path / "c.csv", 'zip,city,note\n1,A,"two\nlines, really"\n')


def test_an_unquoted_file_stays_unquoted_but_an_added_cell_gets_its_quotes(tmp_path):
    text = 'zip,city,size"\n1,A,36" screen\n1,A,room #4\n1,B,x"\n'
    outputs = {"output": tmp_path / "b.csv", "removed": tmp_path / "c.csv"}
    repair(tmp_path / "a.csv", text, fds="zip -> city, lower(city)", **outputs)
    assert (tmp_path / "b.csv").read_text() == text.removesuffix('1,B,x"\n')
    assert cells(tmp_path / "c.csv")[1] == ["1", "B", 'x"', "zip -> city, lower(city)"]


def test_a_query_keeps_the_separator_and_quotes_what_it_makes(tmp_path):
    query = "SELECT zip, city || ';' AS city FROM source"
    repair(tmp_path / "a.csv", "zip;city\n1;A\n", query=query, output=tmp_path / "b.csv")
    assert (tmp_path / "b.csv").read_text() == 'zip;city\n1;"A;"\n'


@pytest.mark.parametrize("start", ["", "A title\n"])
def test_spaces_around_quotes_are_read_alike_in_header_and_cells(tmp_path, start):
    text = start + '"zip", "city" , "a, ""b"""\n"1", "Avon, Upper" , "x"\n'
    kept = repair(tmp_path / "a.csv", text).kept
    assert (kept.columns, kept.fetchall()) == (
        ["zip", "city", 'a, "b"'],
        [("1", "Avon, Upper", "x")],
    )


def test_quotes_escaped_by_backslashes_are_read(tmp_path):
    result = repair(tmp_path / "a.csv", 'zip,city\n1,"the \\"old\\" mill, \\\\ \\n"\n2,C:\\\\x\n')
    assert result.kept.fetchall() == [("1", 'the "old" mill, \\ \\n'), ("2", "C:\\\\x")]
    assert "backslashes" in result.report.warnings[0]


def test_a_ragged_file_names_the_separator_that_was_taken(tmp_path):
    with pytest.raises(rs.RepairError, match=r"with '\|' as the separator"):
        repair(tmp_path / "a.data", "|1x3 first\n30, Private, Sales\n41, ?, ?\n", header=False)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1252", ["Zoé", "4 €", "“à”", "thé"]),
        ("cp1252", ["5 €", "±2 µm", "¼ cup", "20°C — «é»"]),
        ("cp1252", ["Ærø", "Þórður", "Größe", "…€…"]),
        ("cp1250", ["Wrocław", "Białystok", "Dąbrowa Górnicza", "Częstochowa", "Gdańsk"]),
        ("gb18030", ["北京市朝阳区", "上海市", "广州市天河区", "男", "女"]),
        ("cp1253", ["Αθήνα πρωτεύουσα", "Θεσσαλονίκη", "Πάτρα και Ηράκλειο"]),
    ],
)
def test_windows_1252_wins_a_doubt_but_not_the_evidence(tmp_path, encoding, words):
    text = "zip,city\n" + "".join(f"{n},{word}\n" for n, word in enumerate(words))
    assert [
        city for _, city in repair(tmp_path / "a.csv", text.encode(encoding)).kept.fetchall()
    ] == words


def test_a_byte_that_windows_1252_lacks_does_not_cost_the_euro_signs(tmp_path):
    content = b"zip,city\n1,\x81\n" + b"".join(b"%d,4 \x80\n" % n for n in range(2, 40))
    assert repair(tmp_path / "a.csv", content).kept.fetchall()[1] == ("2", "4 €")


def test_a_null_text_that_only_nearly_matches_gets_the_text_that_would(tmp_path):
    assert '--null-text " ?"' in warnings_of(tmp_path / "a.csv", "zip,city\n1, ?\n", null_text="?")
    assert not warnings_of(tmp_path / "a.csv", None, null_text=["?", " ?"])


@pytest.mark.parametrize(
    ("first", "last", "clause"),
    [
        ("", "Total,,60,6\n", "LIMIT 3"),
        ("", ",Grand total:,,\n", "LIMIT 3"),
        ("", ",,60,6\n", "LIMIT 3"),
        (",,-,-\n", "", "OFFSET 1"),
        (",,EUR,kg\n", "", "OFFSET 1"),
        ("code,name,[EUR],(kg)\n", "", "OFFSET 1"),
        ("Postal code,Town,Amount paid,Mass of the parcel\n", "", "OFFSET 1"),
        ("0,Ely,not known,not known\n", "", None),
        ("0,Ely,NA,n/a\n", "9,,7,7\n", None),
    ],
)
def test_rows_of_totals_and_units_are_pointed_out(tmp_path, first, last, clause):
    text = f"zip,city,paid,mass\n{first}1,Avon,10,1\n1,Avon,20,2\n2,Bly,30,3\n{last}"
    said = warnings_of(tmp_path / "a.csv", text)
    assert ("counts as data" in said) == bool(clause)
    if clause:
        assert f'--query "FROM source {clause}"' in said
        kept = repair(tmp_path / "a.csv", query=f"FROM source {clause}").kept.fetchall()
        assert [row[2] for row in kept] == ["10", "20", "30"]


def test_a_column_whose_name_repeats_is_named_by_its_position(tmp_path):
    text = "zip,x,x\n1,a,p\n1,a,q\n1,b,q\n"
    with pytest.raises(rs.RepairError, match='"#2"'):
        repair(tmp_path / "a.csv", text, fds="zip -> x")
    assert repair(tmp_path / "a.csv", fds='zip -> "#2"').mask.tolist() == [1, 1, 0]
    assert repair(tmp_path / "a.csv", fds='zip -> lower("#3")').mask.tolist() == [0, 1, 1]


def test_a_row_that_lacks_only_its_first_cell_is_not_empty(tmp_path):
    result = repair(tmp_path / "a.csv", "n,zip,city\n,1,A\n,,\n7,2,B\n", skip_empty_rows=True)
    assert result.report.rows_in == 2


SHORT_LINES = 'zip;city;note\n1;Avon\n1;"Av;on";x\n1;Avon;\n2\n1;"Avon"\n'


def test_short_lines_are_refused_with_the_flag_that_reads_them(tmp_path):
    with pytest.raises(rs.RepairError, match=r"line 2: 2 fields.*--pad-rows"):
        repair(tmp_path / "a.csv", SHORT_LINES)
    result = repair(tmp_path / "a.csv", pad_rows=True)
    assert result.mask.tolist() == [True, False, True, True, True]
    assert result.kept.fetchall()[2] == ("2", None, None)
    assert f"Padded 3 lines of {tmp_path / 'a.csv'}" in " ".join(result.report.warnings)
    query = rs.check_sql(tmp_path / "a.csv", not_null="city", pad_rows=True)
    assert len(duckdb.sql(query).fetchall()) == 1


def test_padding_never_hides_a_line_that_is_too_long(tmp_path):
    with pytest.raises(rs.RepairError, match="line 7: 4 fields") as raised:
        repair(tmp_path / "a.csv", SHORT_LINES + "3;a;b;c\n", pad_rows=True)
    assert "--pad-rows" not in str(raised.value)
