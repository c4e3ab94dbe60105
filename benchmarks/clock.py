"""Run `repair --json`, and add how long its search, its spread and its explanations took."""

import contextlib
import io
import json
import time
from typing import Any

from rsrepair_sql.algorithms import run
from rsrepair_sql.cli.app import app
from rsrepair_sql.commands import repair
from rsrepair_sql.steps.explaining.repair_report import Explainer
from rsrepair_sql.steps.solving.planner import Planner

_PARTS: dict[str, list[tuple[Any, str]]] = {
    "search_seconds": [(Planner, "plan")],
    "spread_seconds": [(run, "spread_over_combinations")],
    "explaining_seconds": [(repair, "find_plain"), (Explainer, "report")],
}


def _time(owner: Any, name: str, part: str, seconds: dict[str, float]) -> None:
    function = getattr(owner, name)

    def timed(*arguments: Any, **keywords: Any) -> Any:
        began = time.monotonic()
        result = function(*arguments, **keywords)
        seconds[part] += time.monotonic() - began
        return result

    setattr(owner, name, timed)


def main() -> None:
    seconds = dict.fromkeys(_PARTS, 0.0)
    for part, functions in _PARTS.items():
        for owner, name in functions:
            _time(owner, name, part, seconds)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if code := app(standalone_mode=False):
            raise SystemExit(code)
    print(json.dumps(json.loads(printed.getvalue()) | seconds))


if __name__ == "__main__":
    main()
