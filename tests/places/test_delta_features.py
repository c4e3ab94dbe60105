"""What other writers of Delta can do: each table is changed exactly, or refused before any work."""

import json
import re
import shutil
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from conftest import ROOT
from deltalake import DeltaTable, write_deltalake
from interruptions import during_the_search

import rsrepair_sql as rs

RULE = {"fds": "k -> v"}
ROWS = {"k": [1, 1, 1], "v": ["a", "a", "b"]}
VARIANT = {"metadata": b"\x01\0\0", "value": b"\x0c\x01"}


def as_spark_writes(path, kind="long", cells=(2, 2, 2), notes=None, partition=None, features=()):
    """A table with the columns k, v and x. With `partition`, that is the value of x."""
    (path / "_delta_log").mkdir(parents=True)
    pq.write_table(pa.table(ROWS | ({} if partition else {"x": cells})), path / "a.parquet")
    columns = [("k", "long", {}), ("v", "string", {}), ("x", kind, notes or {})]
    fields = [{"name": n, "type": t, "nullable": True, "metadata": m} for n, t, m in columns]
    protocol = {"minReaderVersion": 1, "minWriterVersion": 2}
    if features:
        protocol = {"minReaderVersion": 3, "minWriterVersion": 7, "writerFeatures": list(features)}
        protocol["readerFeatures"] = [f for f in features if f in ("variantType", "timestampNtz")]
    values = {"x": partition} if partition else {}
    actions = {
        "protocol": protocol,
        "metaData": {
            "id": "11111111-1111-1111-1111-111111111111",
            "format": {"provider": "parquet", "options": {}},
            "schemaString": json.dumps({"type": "struct", "fields": fields}),
            "partitionColumns": list(values),
            "configuration": {},
        },
        "add": {
            "path": "a.parquet",
            "partitionValues": values,
            "size": (path / "a.parquet").stat().st_size,
            "modificationTime": 1,
            "dataChange": True,
        },
    }
    lines = (json.dumps({name: action}) for name, action in actions.items())
    (path / "_delta_log" / f"{0:020}.json").write_text("\n".join(lines))
    return str(path)


def rows(path):
    return sorted(pa.table(DeltaTable(str(path)).scan()).to_pylist(), key=repr)


def generated(formula):
    return {"notes": {"delta.generationExpression": formula}, "features": ["generatedColumns"]}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "timestamp", "partition": "2024-01-01 10:00:00"}, "timestamp partition x"),
        ({"kind": "binary", "partition": "ab"}, "binary partition x"),
        (
            {
                "notes": {"delta.identity.start": 1, "delta.identity.step": 1},
                "features": ["identityColumns"],
            },
            "identity columns",
        ),
        ({"features": ["rowTracking", "domainMetadata"]}, "row tracking"),
        ({"features": ["clustering", "domainMetadata"]}, "clustered table"),
        (
            {"notes": {"CURRENT_DEFAULT": "1"}, "features": ["allowColumnDefaults"]},
            "column defaults",
        ),
        (generated("size(array(k, k))"), "cannot write it"),
        (
            {
                "kind": "string",
                "cells": ["2024"] * 3,
                **generated("DATE_FORMAT(CAST('2024-01-01' AS DATE), 'yyyy')"),
            },
            "computes a column",
        ),
    ],
)
def test_what_cannot_be_written_exactly_is_refused_before_any_work(tmp_path, table, message):
    path, steps = as_spark_writes(tmp_path / "t", **table), []
    before = sorted(tmp_path.rglob("*"))
    with pytest.raises(rs.RepairError, match=f"{message}.*Write a new table"):
        rs.repair(path, **RULE, in_place=True, progress=steps.append)
    assert (steps, sorted(tmp_path.rglob("*"))) == (["Reading the table"], before)
    rs.repair(path, **RULE, output=tmp_path / "new.delta")
    assert rows(tmp_path / "new.delta") == rows(path)[:2]


def list_of_structs(kind, value):
    field = {"name": "a", "type": kind, "nullable": False, "metadata": {}}
    struct = pa.struct([pa.field("a", pa.scalar(value).type, nullable=False)])
    return {
        "kind": {
            "type": "array",
            "elementType": {"type": "struct", "fields": [field]},
            "containsNull": True,
        },
        "cells": pa.array([[{"a": value}, None]] * 3, pa.list_(struct)),
    }


@pytest.mark.parametrize(
    "table",
    [
        {"kind": "timestamp", "partition": "2024-01-01T10:00:00.000000Z"},
        generated("k + 1"),
        {"kind": "variant", "cells": [VARIANT] * 3, "features": ["variantType"]},
        list_of_structs("long", 1),
        list_of_structs("string", "q"),
    ],
)
@pytest.mark.slow_after(2)
def test_the_rest_is_changed_exactly(tmp_path, table):
    path = as_spark_writes(tmp_path / "t", **table)
    before, partitions = rows(path), DeltaTable(path).partitions()
    rs.repair(path, **RULE, in_place=True)
    assert (rows(path), DeltaTable(path).partitions()) == (before[:2], partitions)
    backup = tmp_path / "t_removed.delta"
    assert rows(backup) == [before[2] | {"_rsrepair_reason": "k -> v"}]
    write_deltalake(path, pa.table(DeltaTable(path, 0).scan()), mode="overwrite")
    rs.repair(path, **RULE, in_place=True, append=True)
    assert len(rows(backup)) == 2
    fields = [json.loads(DeltaTable(one).schema().to_json())["fields"] for one in (path, backup)]
    assert fields[0][2]["type"] == fields[1][2]["type"]


def test_overwrite_keeps_a_variant_or_is_refused(tmp_path):
    table = {"kind": "variant", "cells": [VARIANT] * 3, "features": ["variantType"]}
    source, path = (as_spark_writes(tmp_path / name, **table) for name in "ab")
    rs.repair(source, **RULE, output=path, overwrite=True)
    with pytest.raises(rs.RepairError, match="variant x as a struct"):
        rs.repair(source, **RULE, preserve="k", reweight="w", output=path, overwrite=True)
    assert (len(rows(path)), '"variant"' in DeltaTable(path).schema().to_json()) == (2, True)


def test_overwrite_never_raises_the_protocol(tmp_path):
    path = as_spark_writes(tmp_path / "t")
    frame = pd.DataFrame({"k": [1], "seen": [pd.Timestamp("2024-01-01 10:00")]})
    with pytest.raises(rs.RepairError, match=r"newer protocol.*timestampNtz"):
        rs.repair(frame, unique="k", output=path, overwrite=True)
    assert DeltaTable(path).version() == 0


@pytest.mark.parametrize("runs_before", [0, 1])
def test_appended_rows_are_taken_back_if_the_change_is_refused(tmp_path, runs_before):
    path = str(tmp_path / "t")

    def arrive():
        write_deltalake(path, pa.table(ROWS), mode="append")

    for _ in range(runs_before):
        arrive(), rs.repair(path, **RULE, in_place=True, append=True)
    arrive()
    with pytest.raises(rs.RepairError, match=r"Another writer committed.*Run again.$"):
        rs.repair(
            path,
            **RULE,
            in_place=True,
            append=True,
            progress=during_the_search(arrive, "Finishing"),
        )
    assert len(rows(tmp_path / "t_removed.delta")) == runs_before


def test_a_copy_of_a_table_does_not_take_back_the_originals_rows(tmp_path):
    write_deltalake(tmp_path / "a", pa.table(ROWS))
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    for name in "ab":
        rs.repair(tmp_path / name, **RULE, in_place=True, removed=tmp_path / "q.delta", append=True)
    assert len(rows(tmp_path / "q.delta")) == 2


# The disk fills up once the backup is written: no file may then pass 5,000 bytes.
FULL_DISK = """
import resource, sys
import rsrepair_sql as rs
fill = lambda step: step == "Finishing" and resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
try:
    rs.repair(sys.argv[1], fds="k -> v", in_place=True, progress=fill)
except rs.RepairError as error:
    print(error)
"""


def test_a_disk_that_fills_halfway_leaves_no_file_in_the_table(tmp_path):
    cells = {"k": [n // 3 for n in range(9000)], "v": ROWS["v"] * 3000, "p": [0] * 3 + [1] * 8997}
    write_deltalake(tmp_path / "t", pa.table(cells), partition_by="p")
    before = sorted(tmp_path.rglob("*"))
    command = [sys.executable, "-c", FULL_DISK, tmp_path / "t"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert re.search("the disk at /.* is full", done.stdout)
    assert sorted(tmp_path.rglob("*")) == before
