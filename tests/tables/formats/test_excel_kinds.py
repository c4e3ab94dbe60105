"""Workbooks that are not .xlsx, and files that only look like workbooks."""

import csv
import datetime as dt
import io
import struct
import zipfile

import openpyxl
import pytest

import rsrepair_sql as rs

END_OF_CHAIN, FREE = -2, -1


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def ole(name, stream):
    """A compound file with one stream: a sector of links, one of entries, and eight of content."""

    def entry(title, *, kind, child, start, size):
        coded = f"{title}\0".encode("utf-16-le")
        return struct.pack("<64sHBB3i36xiQ", coded, len(coded), kind, 1, -1, -1, child, start, size)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack(
        "<16x5H6x9i", 0x3E, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, END_OF_CHAIN, 0, END_OF_CHAIN, 0
    )
    links = [-3, END_OF_CHAIN, *range(3, 10), END_OF_CHAIN, *[FREE] * 118]
    entries = entry("Root Entry", kind=5, child=1, start=END_OF_CHAIN, size=0)
    entries += entry(name, kind=2, child=-1, start=2, size=4096)
    sectors = struct.pack("<237i", 0, *[FREE] * 108, *links) + entries.ljust(512, b"\0")
    return header + sectors + stream.ljust(4096, b"\0")


def xls(*, password=False):
    def record(kind, data=b""):
        return struct.pack("<HH", kind, len(data)) + data

    def start(kind):
        return record(0x809, struct.pack("<HH12x", 0x600, kind))

    def book(offset):
        lock = record(0x2F, b"\1\0\1\0\1\0") if password else b""
        return (
            start(5)
            + lock
            + record(0x85, struct.pack("<IHBB4s", offset, 0, 4, 0, b"Data"))
            + record(10)
        )

    sheet = start(0x10)
    for row, column, text in [(0, 0, b"k"), (0, 1, b"v"), (1, 1, b"a")]:
        sheet += record(0x204, struct.pack("<4HB", row, column, 0, 1, 0) + text)
    for row in (1, 2):
        sheet += record(0x203, struct.pack("<3Hd", row, 0, 0, 0.1 + 0.2))
    sheet += record(0xE5, struct.pack("<5H", 1, 1, 2, 1, 1)) + record(10)
    return ole("Workbook", book(len(book(0))) + sheet)


def xlsb():
    def record(kind, data=b""):
        return (
            bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128])
            + bytes([len(data)])
            + data
        )

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(0x81) + record(0x94, struct.pack("<4I", 0, 2, 0, 1)) + record(0x91)
    for row, cells in enumerate([("k", "v"), (0.1 + 0.2, "a"), (0.1 + 0.2, "a")]):
        sheet += record(0, struct.pack("<I13x", row))
        for column, value in enumerate(cells):
            kind, data = (
                (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
            )
            sheet += record(kind, struct.pack("<II", column, 0) + data)
    listed = record(0x9C, struct.pack("<II", 0, 1) + text("rId1") + text("Data"))
    link = '<Relationship Id="rId1" Type="x/worksheet" Target="worksheets/sheet1.bin"/>'
    links = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    main = f'<Relationship Id="rId1" Type="{links}/officeDocument" Target="xl/workbook.bin"/>'
    return zipped(
        {
            "_rels/.rels": f"<Relationships>{main}</Relationships>",
            "xl/workbook.bin": record(0x83) + listed + record(0x90) + record(0x84),
            "xl/_rels/workbook.bin.rels": f"<Relationships>{link}</Relationships>",
            "xl/worksheets/sheet1.bin": sheet + record(0x92) + record(0x82),
        }
    )


def ods(value='office:value-type="string" office:string-value="a"', shown=""):
    cell = "<table:table-cell {}/>".format
    name = 'office:value-type="string" office:string-value="{}"'.format
    key = cell(f'office:value-type="float" office:value="{0.1 + 0.2}"')
    rows = [
        cell(name("k")) + cell(name("v")),
        f'{key}<table:table-cell {value} table:number-rows-spanned="2">{shown}</table:table-cell>',
        key + "<table:covered-table-cell/>",
    ]
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": '<office:document-content xmlns:office="o" xmlns:table="t"'
            ' xmlns:text="x" xmlns:calcext="c">'
            f'<table:table table:name="Data">{table}</table:table></office:document-content>',
        }
    )


@pytest.mark.parametrize(
    ("name", "content", "value"),
    [
        ("a.xls", xls(), "a"),
        ("a.xlsb", xlsb(), "a"),
        ("a.ods", ods(), "a"),
        ("misnamed.xlsx", xls(), "a"),
        (
            "a.ods",
            ods('office:value-type="date" office:date-value="2020-01-02"'),
            dt.datetime(2020, 1, 2),
        ),
    ],
    ids=["xls", "xlsb", "ods", "misnamed", "ods date"],
)
def test_other_workbooks_are_read(tmp_path, name, content, value):
    (tmp_path / name).write_bytes(content)
    result = rs.repair(tmp_path / name, fds="k -> v", output=tmp_path / "out.xlsx")
    written = openpyxl.load_workbook(tmp_path / "out.xlsx")["Data"]
    assert list(written.values) == [("k", "v"), *[(0.1 + 0.2, value)] * 2]
    assert any("Only the saved values" in text for text in result.report.warnings)


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        ('office:value-type="time" office:time-value="PT36H00M00S"', "36:00:00"),
        ('office:value-type="time" office:time-value="-PT06H00M00S"', "-6:00:00"),
        ('office:value-type="float" office:value="2134"', "02134"),
        ('office:value-type="string" office:string-value="" calcext:value-type="error"', "#N/A"),
        ('office:value-type="string"', "PT36H00M00S"),
    ],
)
def test_cells_of_an_ods_file_are_read_as_shown(tmp_path, value, shown):
    (tmp_path / "a.ods").write_bytes(ods(value, f"<text:p>{shown}</text:p>"))
    rs.repair(tmp_path / "a.ods", fds="k -> v", output=tmp_path / "out.csv")
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert [row["v"] for row in rows] == [shown] * 2


def test_text_that_is_named_xls_is_read_as_text(tmp_path):
    (tmp_path / "a.xls").write_text("k\tv\n1\ta\n1\ta\n1\tb\n")
    assert rs.repair(tmp_path / "a.xls", fds="k -> v").mask.tolist() == [1, 1, 0]


REFUSED = {
    "is encrypted": ole("EncryptedPackage", b""),
    "without its password": xls(password=True),
    "Save a copy": zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest><encryption-data/></manifest>",
        }
    ),
    "no workbook in it": ole("WordDocument", b""),
    "ZIP archive, not a workbook. The files in it are 'a.csv'": zipped({"a.csv": "k,v"}),
    "document, not a workbook": zipped({"mimetype": "application/vnd.oasis.opendocument.text"}),
    "Check that it is whole": ods()[:200],
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_cannot_be_read_gets_its_true_cause(tmp_path, cause):
    (tmp_path / "a.xlsx").write_bytes(REFUSED[cause])
    with pytest.raises(rs.RepairError, match=cause):
        rs.check(tmp_path / "a.xlsx", fds="k -> v")
