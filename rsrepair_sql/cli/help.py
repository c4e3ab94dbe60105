"""A command's help: its flags by topic, and an example. It looks the same on every Typer."""

from typing import Any

from typer.core import TyperCommand

SOURCE = "A Parquet, CSV, JSON, Excel or DuckDB file, a glob or folder of files, or - for stdin."


def usage_and_meaning(flag: Any) -> tuple[str, str]:
    usage = f"{', '.join(flag.opts + flag.secondary_opts)} {flag.metavar}".strip()
    return usage, flag.help + (f" Default: {flag.default}." if flag.show_default else "")


class Command(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["SOURCE", "[OPTIONS]"]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        self.format_usage(ctx, formatter)
        formatter.write_paragraph()
        formatter.write_text(f"{self.help}\n\nSOURCE: {SOURCE}")
        # Not wrapped, so that it can be pasted.
        formatter.write(f"\nExample:\n  {self.epilog}\n")
        panels: dict[str, list[tuple[str, str]]] = {}
        for flag in self.params:
            if panel := getattr(flag, "rich_help_panel", None):
                panels.setdefault(panel, []).append(usage_and_meaning(flag))
        for panel, flags in panels.items():
            with formatter.section(panel):
                formatter.write_dl(flags)
