"""Tables with very many keys, a few rows each: invoices, logins and payments."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Page, beside_copy, repeated

RULES = {
    "invoices": ("invoice -> client", "client -> postcode", "postcode -> town", "item -> kind"),
    "logins": ("client -> login", "login -> client"),
    "payments": ("shop -> sector", "card -> postcode", "postcode -> town"),
}
# The table, its rows, and the preserved column: `segment` has 2 values, and `area` has 10.
CASES = (
    ("invoices", 1_000_000, None),
    ("invoices", 1_000_000, "segment"),
    ("invoices", 1_000_000, "area"),
    ("logins", 1_000_000, "segment"),
    ("logins", 1_000_000, "area"),
    ("payments", 1_000_000, "segment"),
    ("invoices", 10_000_000, None),
)
_NOISE, _MINORITY_NOISE = 0.01, 0.03


def table(name: str, rows: int, seed: int = 0) -> pd.DataFrame:
    """The rules hold before noise, which gives a cell the value of another row."""
    random = np.random.default_rng(seed)

    def popular(values: int, draws: int) -> np.ndarray:
        """Draws in which the low numbers are far more common."""
        return (values * random.random(draws) ** 1.5).astype(np.int64)

    if name == "invoices":
        invoice = np.sort(random.integers(0, rows // 4, rows))
        owner, item = popular(rows // 12, rows // 4)[invoice], popular(4_000, rows)
        postcode = popular(rows // 400, rows // 12)[owner]
        columns = {"invoice": invoice, "client": owner, "postcode": postcode, "item": item}
        columns |= {"town": postcode // 5, "kind": item % 30}
    elif name == "logins":
        owner = popular(rows // 5, rows)
        columns = {"client": owner, "login": random.permutation(rows // 5)[owner]}
    else:
        owner, shop = popular(1_500, rows), popular(800, rows)
        postcode = random.integers(0, 1_000, 1_500)[owner]
        columns = {"shop": shop, "sector": shop % 20, "card": owner, "postcode": postcode}
        columns["town"] = postcode // 15
    owners = int(owner.max()) + 1
    is_minority = (random.random(owners) < 0.3)[owner]
    noise = np.where(is_minority, _MINORITY_NOISE, _NOISE)
    for column, clean in columns.items():
        columns[column] = np.where(random.random(rows) < noise, random.permutation(clean), clean)
    return pd.DataFrame(
        {
            "line": np.arange(rows),
            **columns,
            "segment": np.where(is_minority, "business", "private"),
            "area": popular(10, owners)[owner],
            "price": random.integers(1, 500, rows),
        }
    )


def main() -> None:
    page = Page("keys")
    page.table(
        "Very many keys", "table", "rows", "preserved", "kept", "seconds", "times COPY", "MiB"
    )
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "table.parquet"
        for name, rows, preserve in CASES:
            table(name, rows).to_parquet(source, row_group_size=120_000)
            rules = [
                *repeated("--fd", RULES[name]),
                *(["--preserve", preserve] if preserve else []),
            ]
            paired = beside_copy(source, *rules, "--solver", "cp-sat", "--time-limit", 15)
            page.row(name, f"{rows:,}", preserve or "", *paired.cells())


if __name__ == "__main__":
    main()
