"""The command line: parse, call one API function, print."""

from rsrepair_sql.cli.app import main

__all__ = ["main"]
