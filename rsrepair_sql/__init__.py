"""Remove the fewest rows so that dependencies hold and every group keeps its share.

Only the names in `__all__` are public; the submodules may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rsrepair_sql.errors import NoRepairError, RepairError
from rsrepair_sql.version import __version__ as __version__

if TYPE_CHECKING:
    from rsrepair_sql.api import (
        audit,
        check,
        check_sql,
        compare,
        conflicts,
        cost,
        mend,
        repair,
        suggest,
    )
    from rsrepair_sql.commands.result import MendResult, RepairResult
    from rsrepair_sql.report.audit import AuditReport
    from rsrepair_sql.report.check import CheckReport
    from rsrepair_sql.report.compare import CompareReport
    from rsrepair_sql.report.conflicts import ConflictsReport
    from rsrepair_sql.report.cost import CostReport
    from rsrepair_sql.report.mend import MendReport
    from rsrepair_sql.report.repair import RepairReport
    from rsrepair_sql.report.suggest import SuggestReport

__all__ = [
    "AuditReport",
    "CheckReport",
    "CompareReport",
    "ConflictsReport",
    "CostReport",
    "MendReport",
    "MendResult",
    "NoRepairError",
    "RepairError",
    "RepairReport",
    "RepairResult",
    "SuggestReport",
    "audit",
    "check",
    "check_sql",
    "compare",
    "conflicts",
    "cost",
    "mend",
    "repair",
    "suggest",
]


def __getattr__(name: str) -> Any:
    """Load a public name from the API module on first use."""
    # Loading DuckDB and NumPy on first use keeps `rsrepair --help` quick.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.api"), name)


def __dir__() -> list[str]:
    return list(__all__)
