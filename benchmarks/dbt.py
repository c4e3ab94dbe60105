"""The time to read a large manifest, and the share of real projects' tests that we can use.

Each argument is a project's folder and its warehouse, such as ~/analytics:snowflake.
"""

import json
import sys
import tempfile
from collections import Counter
from pathlib import Path
from statistics import median

from benchmarks.measure import Page, measure, repair
from rsrepair_sql.errors import RepairError
from rsrepair_sql.rules.importing.dbt_yaml import read_yaml

_MODELS, _COLUMNS, _PAIRS = 2_000, 10, 3


def write_manifest(path: Path) -> None:
    """A test on every column, padded with descriptions to about 50 MB."""
    nodes: dict[str, object] = {}
    for model in (f"m{number}" for number in range(_MODELS)):
        key = f"model.p.{model}"
        nodes[key] = {"resource_type": "model", "name": model, "schema": "main"}
        for column in (f"c{number}" for number in range(_COLUMNS)):
            nodes[f"test.p.{model}_{column}"] = {
                "resource_type": "test",
                "name": f"not_null_{model}_{column}",
                "test_metadata": {"name": "not_null", "kwargs": {"column_name": column}},
                "attached_node": key,
                "depends_on": {"nodes": [key]},
                "meta": {f"setting{number}": "some words of a setting" for number in range(58)},
            }
    path.write_text(json.dumps({"metadata": {"adapter_type": "duckdb"}, "nodes": nodes}))


def _manifest(page: Page, folder: Path) -> None:
    write_manifest(manifest := folder / "manifest.json")
    names = [f"c{number}" for number in range(_COLUMNS)]
    (source := folder / "m7.csv").write_text(f"{','.join(names)}\n{','.join(names)}\n")
    parse = [sys.executable, "-c", f"import json; json.load(open({str(manifest)!r}))"]
    runs = [
        (repair(source, "--rules", manifest), repair(source, "--not-null", "*"), measure(parse))
        for _ in range(_PAIRS)
    ]
    assert not any(run.code for own in runs for run in own)
    whole, by_flag, parsing = (
        median(run.seconds for run in own) for own in zip(*runs, strict=True)
    )
    page.table("Manifest", "MB", "seconds", "with flags in its place", "added, times json.load")
    size = f"{manifest.stat().st_size / 1e6:.0f}"
    page.row(size, f"{whole:.1f}", f"{by_flag:.1f}", f"{(whole - by_flag) / parsing:.1f}")


def _project(page: Page, folder: str, dialect: str) -> None:
    counts: Counter[str] = Counter()
    for test in (one for own in read_yaml(Path(folder), dialect).values() for one in own):
        try:
            test.translate()
        except RepairError:
            counts["not used"] += 1
        else:
            counts["counted" if test.leniency else "used"] += 1
    figures = (f"{counts[name]:,}" for name in ("used", "counted", "not used"))
    page.row(Path(folder).name, *figures, f"{counts['used'] / counts.total():.0%}")


def main() -> None:
    page = Page("dbt")
    with tempfile.TemporaryDirectory() as folder:
        _manifest(page, Path(folder))
    page.table("Projects", "project", "used", "only counted", "not used", "share used")
    for argument in sys.argv[1:]:
        _project(page, *argument.rsplit(":", 1))


if __name__ == "__main__":
    main()
