"""What ends every command: its warnings go to the log, and its report to the page."""

import logging
from collections.abc import Iterable
from typing import TypeVar

from rsrepair_sql.errors import printable
from rsrepair_sql.options import LOGGER, Options
from rsrepair_sql.report.base import Report, all_warnings
from rsrepair_sql.tables.places.local_files.staging import write_text

AnyReport = TypeVar("AnyReport", bound=Report)


def log_warnings(warnings: Iterable[str]) -> None:
    # Not the `warnings` module: a program that turns those into errors would fail on dirty data.
    for warning in warnings:
        logging.getLogger(LOGGER).warning("%s", printable(warning))


def deliver(report: AnyReport, options: Options) -> AnyReport:
    """Log the report's warnings, write any HTML file, and return the report."""
    log_warnings(all_warnings(report))
    if options.html is not None:
        write_text(options.html, report.to_html(), overwrite=options.overwrite)
    return report
