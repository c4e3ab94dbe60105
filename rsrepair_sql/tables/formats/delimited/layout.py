"""How a text file is laid out, so that an output can be laid out alike."""

from dataclasses import dataclass, replace

from rsrepair_sql.tables.table import Origin, Table


@dataclass(kw_only=True)
class Layout(Origin):
    all_text = True
    delimiter: str = ","
    newline: str = "\n"
    header: bool = True
    # The UTF-8 byte order mark, without which Excel misreads accents.
    has_mark: bool = False
    # The separator of a source in which no cell is quoted, and so none holds it or a line break.
    bare_between: str | None = None
    scan: str | None = None

    @property
    def may_group_by_points(self) -> bool:
        """Whether 1.234 may mean 1234, as in the locales that separate cells with semicolons."""
        return self.delimiter == ";"

    def for_other_rows(self) -> "Layout":
        """The same look, without what is known of the source's own cells."""
        return replace(self, bare_between=None, scan=None)


def layout_of(table: Table) -> Layout:
    return table.origin if isinstance(table.origin, Layout) else Layout()
