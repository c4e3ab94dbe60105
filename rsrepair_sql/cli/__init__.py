"""The command line: parse, call one API function, print."""

from rsrepair_sql.cli.commands import main

__all__ = ["main"]
