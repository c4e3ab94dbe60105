"""Telling from its content which kind of workbook a file is, or why it is none."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePath
from typing import IO
from zipfile import ZipFile

from rsrepair_sql.errors import RepairError, listing
from rsrepair_sql.tables.files import SourceFile
from rsrepair_sql.tables.formats.excel import OLE_MARK
from rsrepair_sql.tables.formats.excel.calamine_reader import CalamineBook
from rsrepair_sql.tables.formats.excel.cells import Book
from rsrepair_sql.tables.formats.excel.xlsx_reader import Package, XlsxBook

_ODS_TYPE = b"application/vnd.oasis.opendocument.spreadsheet"
# An encrypted .xls has a FilePass record after its first, or after a WriteProtect record there.
_XLS_PASSWORD = re.compile(rb"(?s)\x09\x08\x10\x00\x00\x06\x05\x00.{12}(\x86\0\0\0)?\x2f\x00")
_ODS_MANIFEST = "META-INF/manifest.xml"


@contextmanager
def open_book(file: SourceFile) -> Iterator[Book]:
    """Open a workbook by its first bytes, and word any failure in the block as a damaged file."""
    with file.content.open("rb") as stream:
        try:
            is_ole = stream.read(len(OLE_MARK)) == OLE_MARK
            yield (_ole_book if is_ole else _zip_book)(stream, file.path)
        except (RepairError, MemoryError, KeyboardInterrupt, SystemExit, GeneratorExit):
            raise
        except BaseException as error:  # a panic in calamine is no Exception
            raise RepairError(
                f"Cannot read {file.path} as a workbook: {error}. Check that it is whole, or open"
                " it in a spreadsheet and save it as .xlsx."
            ) from None


def _encrypted(path: PurePath) -> RepairError:
    """The error for a workbook that has a password."""
    return RepairError(f"{path} is encrypted. Save a copy without its password, and read that.")


def _ole_book(stream: IO[bytes], path: PurePath) -> Book:
    """Open an .xls file, or say what else this old Office container holds."""
    content = stream.read()

    def has_stream(name: str) -> bool:
        return f"{name}\0".encode("utf-16-le") in content

    if has_stream("EncryptedPackage") or _XLS_PASSWORD.search(content):
        raise _encrypted(path)
    if not any(map(has_stream, ("Workbook", "WORKBOOK", "Book", "BOOK"))):
        raise RepairError(
            f"{path} is an Office file with no workbook in it, such as a Word document, or it is"
            " cut short. Save its table as .xlsx or CSV."
        )
    return CalamineBook(stream, path=path)


def _zip_book(stream: IO[bytes], path: PurePath) -> Book:
    """Open a zipped workbook by what it holds, whatever its name: .xlsx, .xlsb or .ods."""
    archive = ZipFile(stream)
    package, names = Package(archive), archive.namelist()
    main_part = dict(package.links("").values()).get("officeDocument", "xl/workbook.xml")
    if main_part in package:
        if main_part.endswith(".bin"):
            return CalamineBook(stream, path=path)
        if any(True for _ in package.elements(main_part, "workbook")):
            return XlsxBook(package, main_part=main_part, path=path)
    if "xl/workbook.bin" in package:
        return CalamineBook(stream, path=path)
    if "mimetype" in names and archive.read("mimetype").startswith(_ODS_TYPE):
        if _ODS_MANIFEST in names and b"encryption-data" in archive.read(_ODS_MANIFEST):
            raise _encrypted(path)
        return CalamineBook(stream, path=path, ods=package)
    if main_part in package or "mimetype" in names:
        raise RepairError(f"{path} is a document, not a workbook. Save its table as .xlsx or CSV.")
    raise RepairError(
        f"{path} is a ZIP archive, not a workbook. {listing(names, 'files in it')} Unpack it first."
    )
