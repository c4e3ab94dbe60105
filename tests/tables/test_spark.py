"""The same rules on Spark give the same optima as on DuckDB and as the brute force."""

import gc
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from collections import Counter
from dataclasses import replace

import duckdb
import pyarrow as pa
import pytest
from checks import assert_optimal
from conftest import EXAMPLE, ROOT, examples, run_cli
from hypothesis import given
from oracle import cases

import rsrepair_sql as rs
from rsrepair_sql.steps.comparing import comparison

sql = pytest.importorskip("pyspark.sql", reason="needs the spark extra")
pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("java"), reason="Spark needs Java"),
    pytest.mark.xdist_group("spark"),
    pytest.mark.filterwarnings("ignore"),  # PySpark leaves sockets to the garbage collector
]
RULES = {"fds": ["zip -> city"], "preserve": ["language"]}
FLAGS = ["--fd", "zip -> city", "--preserve", "language", "--engine", "spark"]
LOCAL = {
    "spark.driver.host": "127.0.0.1",
    "spark.driver.bindAddress": "127.0.0.1",
    "spark.ui.enabled": "false",
}


@pytest.fixture(scope="module", autouse=True)
def quick_jvm():
    """On a few rows, compiling takes Spark and the JVM far longer than running."""
    flags = (
        "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Dspark.sql.codegen.wholeStage=false"
        " -Dspark.sql.codegen.factoryMode=NO_CODEGEN"
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAVA_TOOL_OPTIONS", flags)
        yield
    gc.collect()  # while PySpark's open sockets raise no warning


@pytest.fixture(scope="module")
def spark(tmp_path_factory, quick_jvm):
    settings = {
        "spark.sql.shuffle.partitions": "2",
        "spark.sql.warehouse.dir": str(tmp_path_factory.mktemp("warehouse")),
    }
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        session = (
            sql.SparkSession.builder.master("local[2]").config(map=LOCAL | settings).getOrCreate()
        )
    yield session
    session.stop()


@pytest.fixture
def parquet(tmp_path):
    duckdb.read_csv(str(EXAMPLE)).to_parquet(str(path := tmp_path / "patients[1].parquet"))
    return path


@examples(2)
@given(case=cases(beyond=True))
def test_every_mixture_of_rules_equals_the_brute_force(spark, case):
    assert_optimal(case, spark.createDataFrame(case.table()))


@pytest.mark.parametrize(
    "rules",
    [
        {"unique": "*", "not_null": "day"},
        {"unique": "id", "prefer": "day DESC", "preserve": "sex", "require": "id < 30"},
        {"unique": ["id", "day, sex"], "fds": "id -> sex", "weight": "id"},
    ],
)
def test_row_rules_give_what_they_give_on_duckdb(spark, rules):
    ids = [n * n % 41 for n in range(120)]
    days = [None if n % 17 == 0 else n % 9 for n in range(120)]
    table = pa.table({"id": ids, "day": days, "sex": ["FMM"[n % 7 % 3] for n in range(120)]})
    frame = spark.createDataFrame(table)
    ours, theirs = rs.repair(frame, explain=True, **rules), rs.repair(table, **rules).report
    assert (ours.report.objective, ours.report.optimal) == (theirs.objective, True)
    assert ours.kept.count() + ours.removed.count() == 120
    assert rs.check(ours.kept.toArrow(), **rules).ok
    figures = [
        [(one.rows, one.min_removals) for one in rs.check(source, **rules).row_rules]
        for source in (frame, table)
    ]
    assert figures[0] == figures[1]


@pytest.mark.parametrize("function", [rs.check, rs.cost, rs.compare])
def test_both_engines_report_alike(spark, function):
    names = ["b.a", 'a"`b', "group", "row_id"]
    rows = [
        ("it's\\", " X", "F", 2.5),
        ("it's\\", "x", None, 1.0),
        ("it's\\", "y", "M", 3.0),
        (None, "x", "M", 1.0),
        (None, None, "F", 4.0),
    ]
    table = pa.table(list(zip(*rows, strict=True)), names=names)
    rules = {
        "fds": 'b.a -> lower(trim("a""`b")) WHERE "b.a" IS DISTINCT FROM \'\\\'',
        "shares": "group:NULL>=1/4",
        "weight": "row_id * 2",
    }

    def figures(source):
        return re.sub(r'"seconds": [\d.]+', "", json.dumps(function(source, **rules).to_dict()))

    assert figures(spark.createDataFrame(table)) == figures(table)


def test_suggest_and_mend_give_what_they_give_on_duckdb(spark, tmp_path):
    rows = [(f"z{n % 8}", f"town{n % 8 // 2}", n % 8, "FM"[n % 3 > 0]) for n in range(240)]
    rows += [
        ("z3", "twon1", 3, "F"),
        ("z0", "it's\\", 0, "F"),
        ("z1", None, 1, "F"),
        ("z0", "town3", 7, "M"),
    ]
    table = pa.table(
        list(zip(*rows, *[("z2", "hamlet", 2, "F")] * 9, strict=True)),
        names=["zip", "b.a", "ward", "sex"],
    )
    frame, rules = spark.createDataFrame(table), {"fds": "zip -> b.a, ward", "preserve": "sex"}
    suggested = [rs.suggest(rows, preserve="sex", max_left=1).to_toml() for rows in (frame, table)]
    assert suggested[0] == suggested[1]
    there, here = rs.mend(frame, **rules, changes=tmp_path / "log.parquet"), rs.mend(table, **rules)
    assert (there.report.edits, there.report.proposed) == (2, 2)
    assert replace(there.report, seconds=0, written=()) == replace(here.report, seconds=0)
    assert Counter(map(tuple, there.mended.collect())) == Counter(here.mended.fetchall())
    assert {tuple(line)[1:] for line in there.changes.collect()} == {
        line[1:] for line in here.changes.fetchall()
    }
    there.write(tmp_path / "mended.parquet", proposals=tmp_path / "todo.csv")
    applied = rs.mend(there.mended, apply=tmp_path / "todo.csv")
    assert applied.report.edits == 2
    assert Counter(map(tuple, applied.mended.collect())) == Counter(
        rs.mend(here, apply=here.proposals).mended.fetchall()
    )
    with pytest.raises(rs.RepairError, match="Line 2"):
        rs.mend(applied.mended, apply=tmp_path / "todo.csv")


def test_an_audit_gives_what_it_gives_on_duckdb(spark, parquet, tmp_path, monkeypatch):
    monkeypatch.setattr(comparison, "_SAMPLE_ROWS", 100)  # so that columns are also recounted
    kept = rs.repair(parquet, fds="zip -> city").kept
    later = kept.select("id::DOUBLE AS id, zip, city, language, age::VARCHAR AS age")
    later.to_parquet(str(path := tmp_path / "later.parquet"))
    flags = {"by": "language", "id": "id", "eligible": "age > 20", "weight": "age"}
    here, there = (
        rs.audit(parquet, after=path, **flags, **on) for on in ({}, {"connection": spark})
    )
    assert (there.flow, there.hardest_hit) == (here.flow, here.hardest_hit)
    assert there.hardest_hit
    assert [(line.smd, line.weighted_smd) for line in there.balance] == [
        pytest.approx((line.smd, line.weighted_smd), abs=1e-5) for line in here.balance
    ]


def test_the_flow_of_eligible_rows_is_that_of_duckdb(spark, parquet):
    rules = {"unique": "age", "require": "visits > 10", "eligible": "age > 30", "by": "age // 40"}
    here, there = (
        rs.repair(parquet, **rules, **on, explain=True) for on in ({}, {"connection": spark})
    )
    assert there.report.flow == here.report.flow
    assert there.kept.count() + there.removed.count() == 200
    outside = there.removed.where("_rsrepair_reason = 'eligible: age > 30'")
    assert outside.count() == here.report.flow[1].removed > 0


def test_weights_are_those_of_duckdb(spark, parquet, tmp_path):
    output = tmp_path / "kept.parquet"
    found = rs.repair(
        parquet, connection=spark, **RULES, reweight="my w", output=output, drift=False
    )
    assert (
        found.report.reweighting == rs.repair(parquet, **RULES, reweight="my w").report.reweighting
    )
    sums = duckdb.sql(f"""SELECT language, sum("my w") FROM '{output}/*.parquet' GROUP BY 1""")
    assert dict(sums.fetchall()) == pytest.approx({"English": 150, "Spanish": 50})
    assert found.kept.columns[-1] == "my w"


def test_duplicates_are_counted_exactly_and_partitioning_changes_nothing(spark):
    frame = spark.range(6000).selectExpr(
        "id % 3 AS k",
        "id % 7 = 0 AS v",
        "IF(id % 5 = 0, 'F', 'M') AS sex",
        "id % 4 AS tag",
        "map(1, id % 2) AS notes",
    )
    one, other = (
        rs.repair(frame.repartition(n), fds="k -> v", shares="sex:F>=40%", drift=False)
        for n in (1, 5)
    )
    kept, removed = (
        Counter(map(str, one.kept.collect())),
        Counter(map(str, one.removed.drop("_rsrepair_reason").collect())),
    )
    assert kept == Counter(map(str, other.kept.collect()))
    assert kept + removed == Counter(map(str, frame.collect()))
    assert (
        kept.total()
        == rs.repair(frame.toArrow(), fds="k -> v", shares="sex:F>=40%").report.rows_kept
    )
    assert not spark.catalog.listTables()


def test_no_row_is_lost_when_a_class_is_cut_between_two_buckets(spark):
    """With so few distinct rows, nearly every bucket holds one."""
    frame = spark.range(40).selectExpr("id", "IF(id < 10, 'F', 'M') AS sex")
    result = rs.repair(frame, shares="sex:F>=50%", drift=False)
    kept, removed = ([row.id for row in rows.collect()] for rows in (result.kept, result.removed))
    assert len(kept) == 20
    assert sorted(kept + removed) == list(range(40))


def test_catalog_tables_and_folders_in_and_out(spark, parquet, tmp_path):
    result = rs.repair(
        parquet, connection=spark, **RULES, output_table="clean", removed=tmp_path / "gone.parquet"
    )
    assert duckdb.sql(
        f"SELECT count(_rsrepair_reason) FROM '{tmp_path}/gone.parquet/*.parquet'"
    ).fetchall() == [(53,)]
    assert rs.check("clean", connection=spark, **RULES).ok
    for options, message in (
        ({"output_table": "default.clean", "overwrite": True}, "is the source"),
        ({"output": tmp_path / "gone.parquet"}, "exists"),
    ):
        with pytest.raises(rs.RepairError, match=message):
            rs.repair("clean", connection=spark, **RULES, **options)
    with pytest.raises(rs.RepairError, match="is the source"):
        rs.repair(tmp_path / "*.parquet", connection=spark, **RULES, output=parquet, overwrite=True)
    result.write(tmp_path / "gone.parquet", overwrite=True)
    assert spark.read.parquet(str(tmp_path / "gone.parquet")).count() == 147
    assert sorted(path.name for path in tmp_path.iterdir()) == ["gone.parquet", parquet.name]
    assert [table.tableName for table in spark.sql("SHOW TABLES").collect()] == ["clean"]
    spark.sql("DROP TABLE clean")


def test_the_rules_for_dirty_tables_and_the_explanations(spark, parquet, tmp_path):
    rules = RULES | {"majority": "70%", "id": "id", "min_group": 5, "explain": True, "drift": False}
    ours, theirs = (
        rs.repair(parquet, **rules, decisions=tmp_path / f"{n}.parquet", connection=connection)
        for n, connection in enumerate((None, spark))
    )
    assert ours.report.concerns == theirs.report.concerns != ()
    assert theirs.removed.columns[-2:] == ["_rsrepair_reason", "_rsrepair_detail"]
    assert Counter(row[-1] for row in theirs.removed.collect()) == Counter(
        row[-1] for row in ours.removed.fetchall()
    )
    listed = [
        duckdb.sql(
            f"SELECT * EXCLUDE (rows_after), rows_after > 0 FROM '{tmp_path}/{name}' ORDER BY ALL"
        ).fetchall()
        for name in ("0.parquet", "1.parquet/*.parquet")
    ]
    assert listed[0] == listed[1] != []


def test_files_with_other_columns_and_collated_text_are_read_whole(spark, tmp_path):
    for name, cells in (("a", "1 AS k"), ("b", "1 AS k, 'x' AS v")):
        duckdb.sql(f"COPY (SELECT {cells}) TO '{tmp_path}/{name}.parquet'")
    assert not rs.check(tmp_path, connection=spark, fds="k -> v").ok
    collated = spark.sql(
        "SELECT 1 AS k, v COLLATE UTF8_LCASE AS v FROM VALUES ('NA'), (NULL) AS t(v)"
    )
    assert rs.check(collated, fds="k -> v", null_text="NA").ok


def test_a_bad_cast_is_an_error_with_ansi_mode_off(spark):
    spark.conf.set("spark.sql.ansi.enabled", "false")
    table = spark.sql("SELECT 1 AS k, 'old' AS age")
    try:
        with pytest.raises(rs.RepairError, match="does not fit its type"):
            rs.check(table, fds="k -> k WHERE CAST(age AS INTEGER) > 60")
        with pytest.raises(rs.RepairError, match="age cannot be read as numbers: it has 'old'"):
            rs.check(table, fds="k -> k WHERE age > 60")
    finally:
        spark.conf.unset("spark.sql.ansi.enabled")


def test_a_rename_that_fails_deletes_nothing_and_claims_nothing(spark, tmp_path):
    def block_the_rename(message):
        if message == "Finishing":
            (staged,) = tmp_path.iterdir()
            (tmp_path / "out.parquet").mkdir()
            (tmp_path / staged.name.replace("partial", "older") / "in the way").mkdir(parents=True)

    with pytest.raises(rs.RepairError, match="stopped partway") as caught:
        rs.repair(
            spark.range(3),
            fds="id -> id",
            output=tmp_path / "out.parquet",
            progress=block_the_rename,
        )
    (staged,) = tmp_path.glob("*partial*")
    assert str(staged) in str(caught.value)
    assert spark.read.parquet(str(staged)).count() == 3


def test_checkpoints_are_deleted(spark, tmp_path_factory):
    folder = tmp_path_factory.mktemp("checkpoints")
    spark.sparkContext.setCheckpointDir(str(folder))
    assert rs.check(spark.range(3), fds="id -> id").ok
    assert [path.is_dir() for path in folder.rglob("*")] == [True]


def test_too_many_classes_are_refused_with_the_count(spark, parquet, monkeypatch):
    monkeypatch.setattr("rsrepair_sql.engines.spark.SparkEngine.class_limit", 10)
    with pytest.raises(rs.RepairError, match="28 classes"):
        rs.repair(parquet, connection=spark, **RULES)


def test_on_real_executor_processes(parquet, tmp_path):
    done = run_cli(
        "repair",
        parquet,
        *FLAGS,
        "--spark-master",
        "local-cluster[2,1,1024]",
        "-o",
        tmp_path / "out.parquet",
        "--json",
        "--no-drift",
    )
    assert json.loads(done.stdout)["rows_kept"] == 147
    assert rs.check(tmp_path / "out.parquet", **RULES).rows == 147


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


CONNECT = """
import json, sys
from pyspark.sql import SparkSession
import rsrepair_sql as rs

spark = SparkSession.builder.remote("local[2]").config(map=json.loads(sys.argv[1])).getOrCreate()
frame = spark.createDataFrame([(1, "a"), (1, "a"), (1, "b")], "k int, v string")
result = rs.repair(frame, fds="k -> v")
counts = result.kept.count(), result.removed.count()
print(type(result.kept).__module__, *counts, spark.catalog.listTables())
spark.stop()
"""


def test_on_spark_connect(tmp_path):
    settings = LOCAL | {
        "spark.connect.grpc.binding.address": "127.0.0.1",
        "spark.sql.shuffle.partitions": "2",
    }
    environment = {**os.environ, "SPARK_LOCAL_IP": "127.0.0.1", "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        [sys.executable, "-c", CONNECT, json.dumps(settings)],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        env=environment,
        timeout=300,
    )
    assert done.stdout.splitlines()[-1:] == ["pyspark.sql.connect.dataframe 2 1 []"], done.stderr[
        -2000:
    ]


def test_an_unreachable_master_or_no_java_exits_2(parquet, tmp_path):
    done = run_cli("check", parquet, *FLAGS, "--spark-master", f"spark://127.0.0.1:{free_port()}")
    assert (done.returncode, "Nothing answers" in done.stderr) == (2, True)
    done = run_cli("check", parquet, *FLAGS, env={**os.environ, "JAVA_HOME": str(tmp_path)})
    assert (done.returncode, "needs Java" in done.stderr) == (2, True)


def test_a_table_that_the_source_reads_is_never_replaced(spark):
    spark.range(4).selectExpr("id % 2 AS k", "id AS v").write.saveAsTable("base")
    spark.sql("CREATE VIEW over_base AS SELECT * FROM base")
    folder = spark.table("base").inputFiles()[0].rpartition("/")[0]
    for source in ("over_base", spark.table("base").filter("v >= 0"), folder):
        with pytest.raises(rs.RepairError, match=r"reads the table base|is the source"):
            rs.repair(source, connection=spark, fds="k -> v", output_table="base", overwrite=True)
    rs.repair("base", connection=spark, fds="v -> k", output_table="spark_catalog.default.in_full")
    assert spark.table("in_full").count() == spark.table("base").count() == 4
    for statement in ("VIEW over_base", "TABLE base", "TABLE in_full"):
        spark.sql(f"DROP {statement}")


def test_files_of_a_delta_table_are_refused_however_they_are_named(spark, tmp_path):
    spark.range(2).write.parquet(str(folder := tmp_path / "lake"))
    (folder / "_delta_log").mkdir()
    (folder / "_delta_log" / "0.json").write_text("{}")
    hadoop = spark._jsc.hadoopConfiguration()
    hadoop.set("fs.viewfs.mounttable.far.link./data", tmp_path.as_uri())
    for source in (
        folder.as_uri(),
        f"{folder}/*.parquet",
        f"{tmp_path}/la*",
        "viewfs://far/data/lake",
    ):
        with pytest.raises(rs.RepairError, match="is a Delta Lake table"):
            rs.check(source, connection=spark, fds="id -> id")


def test_the_sessions_settings_change_no_result(spark):
    frame = spark.createDataFrame([(1, "${a}"), (1, "b\\c"), (1, "b\\c")], "k int, v string")
    spark.conf.set("spark.sql.parser.escapedStringLiterals", "true")
    try:
        assert rs.check(frame, fds="k -> v WHERE v <> '${a}'").ok
        assert rs.check(frame, fds="k -> v WHERE v <> 'b\\c'").ok
        assert spark.conf.get("spark.sql.parser.escapedStringLiterals") == "true"
    finally:
        spark.conf.unset("spark.sql.parser.escapedStringLiterals")


def test_texts_are_read_by_their_meaning(spark):
    rows = [
        (1, "1.200,50", "9,5", "25.03.2024", "Mar 4, 2024 9:30 PM", "2024-01-01T01:00:00+09:00"),
        (1, "9,50", "9,5", "01.02.2024", "Mar 4, 2024 10:00 AM", "2023-12-31T20:00:00-08:00"),
    ]
    table = spark.createDataFrame(rows, "k int, a string, b string, d string, t string, z string")
    rule = "a = b AND d < '2024-03-01' AND hour(t) < 12 AND z >= '2024-01-01T00:00:00Z'"
    for rules in ({"require": rule}, {"unique": "k", "prefer": "a"}):
        assert [row.a for row in rs.repair(table, **rules, drift=False).kept.collect()] == ["9,50"]
    each_false = rule.replace(" AND ", " OR ")
    assert rs.check(table, require=each_false).row_rules[0].rows == 1


def test_the_kept_rows_are_spread_over_the_combinations(spark):
    rows = [
        (a, b, None if a == 0 and n % 2 else n) for a in range(3) for b in "xy" for n in range(40)
    ]
    table = spark.createDataFrame(rows, "a int, b string, n int")
    kept = rs.repair(table, not_null="n", preserve=["a", "b"], drift=False).kept.collect()
    assert set(Counter((row.a, row.b) for row in kept).values()) <= {20, 21}


def test_normalized_columns_are_compared_and_respelt_as_on_duckdb(spark):
    towns = ["Caf\u00e9 Row", "Caf\u00e9 Row", "CAFE\u0301  row ", "Caf\u00e9-Row", "Ely"]
    table = spark.createDataFrame([(1, town) for town in towns], "k int, v string")
    assert rs.repair(table, fds="k -> v", normalize="v").report.rows_kept == 3
    result = rs.mend(table, normalize="v")
    assert [(one["old"], one["new"]) for one in result.changes.collect()] == [(towns[2], towns[0])]
    assert [one["old"] for one in result.proposals.collect()] == [towns[3]]


def test_a_target_a_cap_and_the_flag_give_what_they_give_on_duckdb(spark, parquet, tmp_path):
    (target := tmp_path / "census.csv").write_text("language,n\nEnglish,600\nSpanish,400\n")
    rules = {"require": "visits > 1", "eligible": "age > 20", "preserve": "language"}
    rules |= {"target": target, "target_weight": "n", "weight": "age", "max_weight": 2}
    rules |= {"reweight": "w", "flag": "kept"}
    ours = rs.repair(parquet, **rules, connection=spark).kept.toPandas().sort_values("id")
    theirs = rs.repair(parquet, **rules).kept.df().sort_values("id")
    assert ours.kept.tolist() == theirs.kept.tolist()
    assert ours.w.tolist() == pytest.approx(theirs.w.tolist())
    assert ours.w.max() == pytest.approx(2 * 1000 / ours.kept.sum())


def test_units_and_references_give_what_they_give_on_duckdb(spark, parquet, tmp_path):
    zips = "".join(f"0110{n},{n % 2},{n * 10}\n" for n in range(1, 8))
    (parent := tmp_path / "zips.csv").write_text(f"code,odd,least\n{zips}")
    rules = {"references": f"zip -> {parent}(code)", "require": "age > zips.least"}
    rules |= {"unit": "id // 3", "fds": "zip -> city", "unique": "age, visits"}
    rules |= {"preserve": "language", "reweight": "w"}
    ours, theirs = rs.repair(parquet, **rules, connection=spark), rs.repair(parquet, **rules)
    assert (ours.report.units_kept, ours.report.optimal) == (theirs.report.units_kept, True)
    assert ours.kept.columns == theirs.kept.columns
    assert ours.kept.count() + ours.removed.count() == 200
    pair = {"references": f"zip, id % 2 -> {parent}(code, odd)"}
    assert rs.check(parquet, **pair, connection=spark).row_rules[0].rows == (
        rs.check(parquet, **pair).row_rules[0].rows
    )
