"""SAS, Stata and SPSS files: rules see their codes, and a file that cannot be read is named."""

import gzip
import struct
import subprocess
import sys
from contextlib import contextmanager
from datetime import date, datetime, timedelta

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
from conftest import run_cli

import rsrepair_sql as rs
from rsrepair_sql.options import Options
from rsrepair_sql.tables.addresses import Destinations
from rsrepair_sql.tables.opening import open_source
from rsrepair_sql.tables.places.read_request import ReadRequest

WRITERS = {
    "xpt5": (pyreadstat.write_xport, {"file_format_version": 5}),
    "xpt": (pyreadstat.write_xport, {}),
    "dta8": (pyreadstat.write_dta, {"version": 8}),
    "dta13": (pyreadstat.write_dta, {"version": 13}),
    "dta": (pyreadstat.write_dta, {}),
    "sav": (pyreadstat.write_sav, {}),
    "zsav": (pyreadstat.write_sav, {"compress": True}),
    "por": (pyreadstat.write_por, {}),
}
PEOPLE = {"SEX": [1.0, 2.0, None, 0.0], "W": [0.5, 0.0, 2.0, None], "ZIP": ["02134", "", "b", "c"]}
AS_TEXT = {
    "SEX": ["1", "2", None, "0"],
    "W": ["0.5", "0.0", "2.0", None],
    "ZIP": ["02134", None, "b", "c"],
}


@pytest.fixture
def write(tmp_path):
    def write(kind, columns, name="a", **settings):
        path = tmp_path / f"{name}.{kind.rstrip('0123456789')}"
        path.parent.mkdir(parents=True, exist_ok=True)
        writer, own = WRITERS[kind]
        writer(pd.DataFrame(columns), str(path), **own, **settings)
        return path

    return write


def patch(path, old, new):
    data = path.read_bytes()
    assert old in data
    path.write_bytes(data.replace(old, new))


@contextmanager
def opened(path, **options):
    with open_source(path, Options(**options), Destinations()) as source:
        yield source.engine, source.read(ReadRequest())


def texts(path, **options):
    with opened(path, **options) as (engine, table):
        rows = engine.run(f"SELECT CAST(COLUMNS(*) AS TEXT) FROM {table.rows}")
        return {name: [row[index] for row in rows] for index, name in enumerate(table.names)}


def table_of(path, **options):
    with opened(path, **options) as (_, table):
        return table


@pytest.mark.parametrize("kind", WRITERS)
def test_each_kind_is_read_under_any_name_and_gzipped(write, tmp_path, kind):
    path = write(kind, PEOPLE)
    assert texts(path) == AS_TEXT
    for name in ("plain", "wrong.csv", "wrong.parquet", f"{path.name}.gz"):
        pack = gzip.compress if name.endswith(".gz") else bytes
        (tmp_path / name).write_bytes(pack(path.read_bytes()))
        assert texts(tmp_path / name) == AS_TEXT


def test_standard_input_is_read_or_named(write):
    data, rule = write("sav", PEOPLE).read_bytes(), ("--not-null", "SEX")
    done = run_cli("repair", "-", *rule, "-o", "-", "--quiet", input=data)
    assert done.stdout.decode().split() == ["SEX,W,ZIP", "1,0.5,02134", "2,0.0,", "0,,c"]
    done = run_cli("check", "-", *rule, input=data[:300])
    assert done.returncode == 2 and b"Standard input is an SPSS file that cannot" in done.stderr


def test_a_share_names_a_code_and_an_output_warns_of_labels(write, tmp_path):
    path, out = write("xpt", {"SEX": [1.0, 1.0, 1.0, 2.0]}), tmp_path / "out.parquet"
    result = rs.repair(path, shares="SEX:2>=50%", output=out)
    assert pq.read_table(out).equals(pa.table({"SEX": [1, 2]}))
    assert "labels of variables and values are lost" in str(result.to_dict()["warnings"])
    assert not rs.repair(path, shares="SEX:2>=50%").to_dict()["warnings"]
    again = rs.repair(result, not_null="SEX", output=tmp_path / "again.csv")
    assert "are lost" in str(again.to_dict()["warnings"])


@pytest.mark.parametrize("kind", ["xpt", "dta", "sav"])
def test_no_digit_is_lost(write, kind):
    columns = {"ID": [2.0**53, -3.0], "HUGE": [1e19, 1.0], "W": [0.1 + 0.2, 1e-30]}
    assert texts(write(kind, columns)) == {
        "ID": ["9007199254740992", "-3"],
        "HUGE": ["1e+19", "1.0"],
        "W": ["0.30000000000000004", "1e-30"],
    }


def test_statas_short_floats_gain_no_digits(tmp_path):
    frame = pd.DataFrame({"x": pd.array([1.1, 2], "float32"), "n": pd.array([1, None], "Int8")})
    frame.to_stata(tmp_path / "a.dta", write_index=False)
    assert texts(tmp_path / "a.dta") == {"x": ["1.1", "2.0"], "n": ["1", None]}


@pytest.mark.parametrize(
    ("first", "cell"),
    [(b"\0", "0"), *((tag, None) for tag in (b".", b"A", b"Z", b"_"))],
)
def test_the_zero_and_the_missing_values_of_sas(write, first, cell):
    path = write("xpt5", {"X": [1.0, 7.0]})
    patch(path, b"\x41\x70" + bytes(6), first + bytes(7))
    assert texts(path) == {"X": ["1", cell]}


def test_declared_missing_values_are_missing(write):
    columns = {"N": [1.0, 97.0, 99.0, -1.0], "T": ["a", "NA", "b", "c"]}
    ranges = {"N": [{"lo": 97, "hi": 99}, -1], "T": ["NA"]}
    expected = {"N": ["1", None, None, None], "T": ["a", None, "b", "c"]}
    assert texts(write("sav", columns, missing_ranges=ranges)) == expected
    path = write("dta", {"N": [1.0, "a", "z"]}, missing_user_values={"N": ["a", "z"]})
    assert texts(path) == {"N": ["1", None, None]}


SPSS_1970 = (date(1970, 1, 1) - date(1582, 10, 14)) / timedelta(seconds=1)
SAS_2020 = (datetime(2020, 1, 1) - datetime(1960, 1, 1)).total_seconds()


@pytest.mark.parametrize(
    ("kind", "display", "number", "text"),
    [
        ("xpt", "DATE9.", -1, "1959-12-31"),
        ("xpt", "MONYY7.", 31, "1960-02-01"),
        ("xpt", "DATE9.", 1.5, "1960-01-02 12:00:00"),
        ("xpt", "DATETIME22.3", SAS_2020 + 0.123, "2020-01-01 00:00:00.123"),
        ("xpt", "DATETIME22.3", -0.001, "1959-12-31 23:59:59.999"),
        ("xpt", "DTDATE9.", SAS_2020, "2020-01-01 00:00:00"),
        ("xpt", "TIME8.", 3600, "01:00:00"),
        ("xpt", "TIME8.", 36 * 3600, "36:00:00"),
        ("xpt", "TOD8.", SAS_2020 + 60, "2020-01-01 00:01:00"),
        ("xpt", "BEST12.", 5, "5"),
        ("sav", "ADATE10", SPSS_1970, "1970-01-01"),
        ("sav", "DATETIME23.2", SPSS_1970 + 0.07, "1970-01-01 00:00:00.07"),
        ("sav", "TIME8", -60, "-00:01:00"),
        ("dta", "%tdDD/NN/CCYY", 366, "1961-01-01"),
        ("dta", "%tc", SAS_2020 * 1000 + 1, "2020-01-01 00:00:00.001"),
        ("dta", "%tcHH:MM", 60_000, "00:01:00"),
        ("dta", "%tw", 53, "1961-01-08"),
        ("dta", "%tm", -1, "1959-12-01"),
        ("dta", "%tq", 5, "1961-04-01"),
        ("dta", "%ty", 2020, "2020"),
    ],
)
def test_dates_and_times_keep_their_meaning(write, kind, display, number, text):
    path = write(kind, {"T": [float(number), None]}, variable_format={"T": display})
    assert texts(path) == {"T": [text, None]}
    assert not table_of(path).warnings


@pytest.mark.parametrize(
    ("display", "number", "text", "warning"),
    [
        ("%td", 99999999, "99999999", "stay the file's numbers"),
        ("%tC", 5, "5", "stay the file's numbers"),
        ("%tc", 1 / 3, "1960-01-01 00:00:00.000333", "rounded to microseconds"),
    ],
)
def test_times_that_do_not_fit_get_a_warning(write, display, number, text, warning):
    path = write("dta", {"T": [float(number)]}, variable_format={"T": display})
    assert texts(path) == {"T": [text]}
    assert warning in table_of(path).warnings[0]


@pytest.mark.parametrize("kind", ["xpt", "dta8", "dta13"])
def test_a_file_that_names_no_encoding(write, kind):
    path = write(kind, {"T": ["Zoë", "cafe"]})
    assert texts(path) == {"T": ["Zoë", "cafe"]} and not table_of(path).warnings
    path = write(kind, {"T": ["Zoe", "cafe"]})
    patch(path, b"cafe", "café".encode("cp1252"))
    assert texts(path) == {"T": ["Zoe", "café"]}
    assert "read as cp1252" in table_of(path).warnings[0]
    with pytest.raises(rs.RepairError, match="not valid in utf-8"):
        texts(path, encoding="utf8")


@pytest.mark.parametrize("kind", ["dta13", "dta", "sav"])
def test_encoding_holds_for_names_cells_and_labels(write, kind):
    labels = {"qqqq": {1: "qqqq"}}
    path = write(kind, {"qqqq": [1.0], "T": ["qqqq"]}, variable_value_labels=labels)
    patch(path, b"qqqq", "Омск".encode("cp1251"))
    assert texts(path, encoding="windows_1251") == {"Омск": ["1"], "T": ["Омск"]}
    assert table_of(path, encoding="cp1251").origin.value_labels(0) == {"1": "Омск"}
    if kind != "dta13":
        with pytest.raises(rs.RepairError, match="--encoding"):
            texts(path)


def test_statas_long_texts_are_decoded_once(tmp_path):
    frame, path = pd.DataFrame({"T": ["Zoë, Омск"]}), tmp_path / "a.dta"
    frame.to_stata(path, write_index=False, version=118, convert_strl=["T"])
    assert texts(path) == texts(path, encoding="utf-8") == {"T": ["Zoë, Омск"]}


def test_a_portable_file_takes_no_encoding(write):
    with pytest.raises(rs.RepairError, match="Drop --encoding"):
        texts(write("por", PEOPLE), encoding="cp1252")


def test_labels_go_by_the_text_of_their_codes(write):
    labels = {"SEX": {1: "male", 1.5: "no"}, "W": {0.5: "half", 2: "two"}, "ZIP": {"b": "Bath"}}
    path = write("sav", PEOPLE, variable_value_labels=labels)
    table = table_of(path)
    found = [table.origin.value_labels(index) for index in range(3)]
    assert found == [{"1": "male"}, {"0.5": "half", "2.0": "two"}, {"b": "Bath"}]
    assert not table.warnings
    assert table.origin.after_query({1: 0}).value_labels(1) == {"1": "male"}
    origin = table_of(path, query="SELECT ZIP AS town, 1 AS one FROM source").origin
    assert [origin.value_labels(0), origin.value_labels(1)] == [{"b": "Bath"}, {}]
    assert origin.left_out


def test_a_folder_is_one_table(write, tmp_path):
    write("dta", {"X": [1.0]}, "in/year=1/a", variable_value_labels={"X": {1: "a", 2: "b"}})
    labels = {"X": {1: "a", 2: "other"}}
    write("dta13", {"T": ["t"], "X": [2.5]}, "in/year=2/a", variable_value_labels=labels)
    expected = {"X": ["1.0", "2.5"], "T": [None, "t"], "year": ["1", "2"]}
    assert texts(tmp_path / "in") == texts(f"{tmp_path}/in/*/*.dta") == expected
    table = table_of(tmp_path / "in")
    assert table.origin.value_labels(0) == {"1.0": "a"} and "merged by name" in table.warnings[0]
    for other, settings in [(["x"], {}), ([1.0], {"variable_format": {"X": "%td"}})]:
        write("dta", {"X": other}, "in/year=3/a", **settings)
        with pytest.raises(rs.RepairError, match="one type in all files"):
            texts(tmp_path / "in")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("lost", [30, 160, 1000])
def test_a_truncated_file_is_named(write, kind, lost):
    path = write(kind, {"X": [n / 7 for n in range(500)], "T": ["abcde"] * 500})
    data = path.read_bytes()
    path.write_bytes(data[: len(data.rstrip(b"Z\r\n")) - lost])
    with pytest.raises(rs.RepairError, match=r"is an? (SAS|Stata|SPSS).* cannot be read.*whole"):
        texts(path)


def test_a_transport_file_with_two_data_sets_is_refused(write):
    path = write("xpt5", PEOPLE)
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(rs.RepairError, match="2 data sets"):
        texts(path)


def test_blank_rows_at_the_end_of_a_transport_file_count(write):
    assert texts(write("xpt5", {"T": ["a" * 100, "", ""]})) == {"T": ["a" * 100, None, None]}


SAS_MARK = bytes(12) + b"\xc2\xea\x81%b\xb3\x14\x11\xcf" + bytes(2000)
R_VERSIONS = struct.pack(">3i", 3, 0x40300, 0x30500)


@pytest.mark.parametrize(
    ("name", "data", "message"),
    [
        ("a.xpt", b"**COMPRESSED** " * 5, "CPORT file.*PROC CIMPORT"),
        ("a", SAS_MARK % b"\x63", "SAS catalog"),
        ("a.csv", SAS_MARK % b"\x60", "SAS data set that cannot be read"),
        ("a.sav", b"\x1c" + bytes(7) + b"ENCRYPTEDSAV", "encrypted SPSS"),
        ("a", gzip.compress(b"X\n" + R_VERSIONS, mtime=0), "data file of R.*write_parquet"),
        ("a", b"RDX3\nX\n" + R_VERSIONS, "data file of R"),
        ("a.txt", b"A\n3\n262912\n197888\n5\n", "data file of R"),
        ("a.RData", b"", "data file of R"),
        ("a.dta", b"X\n1\n", "not a valid Stata file"),
        ("a.sas7bdat", b"", "not a valid SAS file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_named(tmp_path, name, data, message):
    (tmp_path / name).write_bytes(data)
    with pytest.raises(rs.RepairError, match=message):
        texts(tmp_path / name)


@pytest.mark.parametrize("header", ["A", "X", "FEA1", "ARROW1", "$FL2", "LIB CONTROL no"])
def test_text_that_starts_alike_stays_text(tmp_path, header):
    (tmp_path / "a").write_text(f"{header}\n2\n3\n")
    assert texts(tmp_path / "a") == {header: ["2", "3"]}


def test_the_missing_extra_is_named(write, monkeypatch):
    path = write("dta", PEOPLE)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(rs.RepairError, match=r"is a Stata file.*rsrepair-sql\[stats\]"):
        texts(path)


@pytest.mark.parametrize("name", ["b.xpt", "b.sas7bdat", "b.dta.gz", "b.SAV", "b.por", "b.feather"])
def test_writing_is_refused_before_any_work(write, tmp_path, name):
    with pytest.raises(rs.RepairError, match=r"only read\. Write Parquet") as caught:
        rs.repair(write("sav", PEOPLE), not_null="no such column", output=tmp_path / name)
    assert ("labels" in str(caught.value).removeprefix(f"Cannot write {tmp_path}")) == (
        name != "b.feather"
    )


def test_other_formats_do_not_load_pyreadstat(tmp_path):
    (tmp_path / "a.csv").write_text("k\n1\n")
    code = "import sys, rsrepair_sql as rs; rs.check(sys.argv[1], not_null='k')"
    code += "; assert 'pyreadstat' not in sys.modules"
    subprocess.run([sys.executable, "-c", code, tmp_path / "a.csv"], check=True)


def test_objects_on_s3_are_read_and_not_written(write, bucket):
    bucket.put("t/a.xpt.gz", gzip.compress(write("xpt", PEOPLE).read_bytes()))
    assert texts(bucket / "t") == AS_TEXT
    with pytest.raises(rs.RepairError, match=r"s3://.*only read"):
        rs.repair(bucket / "t", not_null="SEX", output=bucket / "b.sav")
