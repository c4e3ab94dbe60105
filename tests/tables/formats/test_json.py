"""JSON: records come back as they came."""

import json

import pytest
from conftest import examples
from hypothesis import given
from hypothesis import strategies as st

import rsrepair_sql as rs


def test_json_records_come_back_untouched(tmp_path):
    lines = [
        '{"k": 1, "v": 1.10, "big": 123456789012345678901234567890}',
        '{"v":2,"k":1}',
        '{"k":1,"v":1.10,"x":{"a":[null]}}',
    ]
    (tmp_path / "a.json").write_text("[\n" + ",\n".join(lines) + "]")
    rs.repair(
        tmp_path / "a.json", fds="k -> v", output=tmp_path / "b.jsonl", removed=tmp_path / "c.json"
    )
    assert (tmp_path / "b.jsonl").read_text().splitlines() == lines[::2]
    assert json.loads((tmp_path / "c.json").read_text()) == [
        {"v": 2, "k": 1, "_rsrepair_reason": "k -> v"}
    ]


@pytest.mark.parametrize(
    "text",
    ['{"k": 1}\n{"k": ', '{"k": 1}\n[2]', '[{"k": 1},\n{"k": 2}', '{"k": 1}\n{"k": 1, "k": 2}'],
)
def test_faulty_json_is_refused_with_its_line(tmp_path, text):
    (tmp_path / "a.jsonl").write_text(text)
    with pytest.raises(rs.RepairError, match="line 2"):
        rs.check(tmp_path / "a.jsonl", fds="k -> k")


SCALARS = (
    st.none()
    | st.booleans()
    | st.integers(-(10**40), 10**40)
    | st.floats(allow_nan=False, allow_infinity=False)
    | st.text(max_size=4)
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=4,
)


@examples(12)
@given(
    extras=st.lists(st.dictionaries(st.sampled_from('abé"'), VALUES), min_size=4, max_size=4),
    suffix=st.sampled_from(["json", "jsonl"]),
    files=st.sampled_from([1, 2]),
)
def test_any_records_come_back_from_a_file_or_a_folder(tmp_path_factory, extras, suffix, files):
    folder = tmp_path_factory.mktemp("round")
    (folder / "in").mkdir()
    records = [{"k": 1, "v": v, **extra} for v, extra in zip("xxyx", extras, strict=True)]
    for n in range(files):
        (folder / "in" / f"{n}.json").write_text(
            json.dumps(records[n * 2 : 4 if files == 1 else n * 2 + 2], indent=n)
        )
    rs.repair(folder / "in", fds="k -> v", output=folder / f"b.{suffix}")
    text = (folder / f"b.{suffix}").read_text()
    found = json.loads(text) if suffix == "json" else list(map(json.loads, text.split("\n")[:-1]))
    assert repr(found) == repr([*records[:2], records[3]])


def test_json_types_stay_through_a_query(tmp_path):
    record = '{"k":"10","ok":true,"n":0.12345678901234567890,"tags":["a",1.50],"at":{"x":null}}'
    (tmp_path / "a.jsonl").write_text(record)
    rs.repair(tmp_path / "a.jsonl", query="FROM source", fds="k -> ok", output=tmp_path / "b.jsonl")
    assert (tmp_path / "b.jsonl").read_text().strip() == record
    (tmp_path / "a.jsonl").write_text('{"k": 1}\n{"k": "x"}')
    assert (
        "all become strings"
        in rs.check(tmp_path / "a.jsonl", query="FROM source", fds="k -> k").warnings[0]
    )
