"""JSON: records come back as they came."""

import json

import pytest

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
