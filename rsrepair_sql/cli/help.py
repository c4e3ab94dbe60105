"""A command's help: an example, its main flags, and the rest by topic. It looks the same on every
Typer."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from rsrepair_sql.options import typed_order
from rsrepair_sql.redacting import hiding_secrets

SOURCE = (
    "A Parquet, CSV, JSON, Excel, Arrow, SAS, Stata, SPSS or DuckDB file, a glob or folder of"
    " files, a Delta table, an s3:// or postgresql:// URL, or - for stdin."
)
# For each command, the keywords of the flags that its help shows first.
_MAIN_FLAGS = {
    "suggest": "preserve output",
    "check": "fds not_null unique require rules",
    "mend": "fds rules output changes proposals apply",
    "repair": "fds not_null unique rules preserve reweight output removed",
    "audit": "after by eligible html",
    "cost": "fds rules preserve sweep",
    "compare": "fds rules preserve",
    "conflicts": "fds rules limit",
}


def usage_and_meaning(flag: Any) -> tuple[str, str]:
    usage = f"{', '.join(flag.opts + flag.secondary_opts)} {flag.metavar}".strip()
    return usage, flag.help + (f" Default: {flag.default}." if flag.show_default else "")


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Also note the order of the flags, which a report's flow follows."""
        given = list(args)
        rest = super().parse_args(ctx, args)
        _, _, flags = self.make_parser(ctx).parse_args(args=given)
        self._order = tuple(str(flag.name) for flag in flags)
        return rest

    def invoke(self, ctx: Any) -> Any:
        token = typed_order.set(self._order)
        try:
            return super().invoke(ctx)
        finally:
            typed_order.reset(token)

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["SOURCE", "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(str(self.help))
        # Not wrapped, so that it can be pasted.
        formatter.write(f"\nExample:\n  {self.epilog}\n")
        others = {str(flag.name): flag for flag in self.params}
        with formatter.section("Main flags"):
            main = [others.pop(name) for name in _MAIN_FLAGS[str(self.name)].split()]
            formatter.write_dl(list(map(usage_and_meaning, main)))
        formatter.write_paragraph()
        formatter.write_text(f"SOURCE: {SOURCE}")
        panels: dict[str, list[tuple[str, str]]] = {}
        for flag in others.values():
            if panel := getattr(flag, "rich_help_panel", None):
                panels.setdefault(panel, []).append(usage_and_meaning(flag))
        for panel, flags in panels.items():
            with formatter.section(panel):
                formatter.write_dl(flags)


class Commands(TyperGroup):
    """Typer repeats an argument that it cannot parse, so its errors are redacted too."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        self._arguments = list(args)
        with hiding_secrets(self._arguments):
            return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with hiding_secrets(self._arguments):
            return super().invoke(ctx)
