"""Run a command with --json, and add how long its search took, which --time-limit is about."""

import contextlib
import io
import json
import time
from typing import Any

from rsrepair_sql.cli.app import app
from rsrepair_sql.steps.solving import Planner


def main() -> None:
    plan, seconds = Planner.plan, []

    def timed(*arguments: Any) -> Any:
        began = time.monotonic()
        result = plan(*arguments)
        seconds.append(time.monotonic() - began)
        return result

    Planner.plan = timed  # type: ignore[assignment]
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if code := app(standalone_mode=False):
            raise SystemExit(code)
    print(json.dumps(json.loads(printed.getvalue()) | {"search_seconds": sum(seconds)}))


if __name__ == "__main__":
    main()
