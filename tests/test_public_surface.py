"""Whatever public_surface.json lists must stay: users' programs rely on it."""

import inspect
import json
import re
from pathlib import Path

from conftest import EXAMPLE
from typer.main import get_group

import rsrepair_sql as rs
from rsrepair_sql.cli import terminal
from rsrepair_sql.cli.app import app
from rsrepair_sql.keywords.flag import CHOICES


def arguments(function):
    return list(inspect.signature(function).parameters)


def keys(value):
    if isinstance(value, list):
        return {key for item in value for key in keys(item)}
    pairs = value.items() if isinstance(value, dict) else ()
    return {
        path
        for key, inner in pairs
        for path in (key, *(f"{key}.{deeper}" for deeper in keys(inner)))
    }


def surface(folder):
    public = {name: getattr(rs, name) for name in rs.__all__}
    rules = {
        "fds": ["zip -> city", "visits -> zip WHERE id < 30"],
        "preserve": "language",
        "shares": "language:Spanish>=1%",
    }
    reports = {
        "check": rs.check(EXAMPLE, **rules, unique="zip"),
        "repair": rs.repair(
            EXAMPLE, **rules, algorithm="muse-baseline", output=folder / "kept.csv"
        ),
        "audit": rs.audit(
            EXAMPLE, after=rs.repair(EXAMPLE, fds="zip -> city"), preserve="language", id="id"
        ),
        "cost": rs.cost(EXAMPLE, **rules, sweep=True),
        "compare": rs.compare(EXAMPLE, **rules),
        "conflicts": rs.conflicts(EXAMPLE, **rules, output=folder / "pairs.csv"),
        "mend": rs.mend(EXAMPLE, **rules, changes=folder / "changes.csv"),
        "suggest": rs.suggest(EXAMPLE, preserve="language", output=folder / "rules.toml"),
    }
    found = {
        "names": list(public),
        "MendResult.write()": arguments(rs.MendResult.write),
        "RepairResult.write()": arguments(rs.RepairResult.write),
    }
    found["exit codes"] = [
        f"{name}={getattr(terminal, name)}"
        for name in ("NO_REPAIR", "COULD_NOT_RUN", "INTERRUPTED")
    ]
    found |= {f"{name} choices": values for name, values in CHOICES.items()}
    found |= {
        f"{name}()": arguments(thing) for name, thing in public.items() if inspect.isfunction(thing)
    }
    found["reweighting JSON"] = keys(
        rs.repair(EXAMPLE, **rules, reweight="w").to_dict()["reweighting"]
    )
    for name, command in get_group(app).commands.items():
        found[f"{name} flags"] = [
            word for flag in command.params for word in flag.opts + flag.secondary_opts
        ]
        found[f"{name} JSON"] = keys(reports[name].to_dict())
        found[f"{name} result"] = [member for member in dir(reports[name]) if member[0] != "_"]
    return {part: " ".join(sorted(items)) for part, items in found.items()}


def test_nothing_public_has_gone_missing_or_is_unlisted(tmp_path):
    listed = json.loads(Path(__file__).with_name("public_surface.json").read_text())
    assert surface(tmp_path) == listed
    assert issubclass(rs.NoRepairError, rs.RepairError)


def test_help_explains_every_keyword():
    for function in filter(inspect.isfunction, (getattr(rs, name) for name in rs.__all__)):
        names = inspect.signature(function).parameters
        assert len(names) > 20
        assert [name for name in names if f"\n    {name}: " not in function.__doc__] == []


def test_no_two_classes_share_a_name():
    sources = Path(rs.__file__).parent.rglob("*.py")
    names = [
        n for path in sources for n in re.findall(r"(?m)^class _?(\w+)", path.read_text("utf-8"))
    ]
    assert len(names) == len(set(names)) > 100
