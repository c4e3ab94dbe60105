"""From Python: keywords in messages, and a real Jupyter kernel."""

import os

import pytest
from conftest import EXAMPLE, ROOT

import rsrepair_sql as rs

pytestmark = [pytest.mark.keywords, pytest.mark.filterwarnings("ignore")]


def test_messages_name_keywords_and_the_advice_can_be_pasted(tmp_path, caplog):
    (tmp_path / "old.csv").touch()
    with pytest.raises(rs.RepairError, match=r"overwrite=True would delete"):
        rs.repair(EXAMPLE, fds="zip -> city", output=tmp_path / "old.csv")
    with pytest.raises(rs.RepairError, match=r'fds="zip -> city".*call suggest'):
        rs.check(EXAMPLE)
    report = rs.repair(EXAMPLE, fds="zip -> city").report
    assert 'preserve="language" alone holds' in report.warnings[0]
    assert "--" not in repr(report) + report._repr_html_() + caplog.text
    advised = report.concerns[0].message.partition("fds=")[2].strip('"')
    assert rs.repair(EXAMPLE, fds=advised).report.rows_kept > report.rows_kept


def test_the_command_line_still_names_flags(cli):
    assert "--fd" in cli("check", EXAMPLE).stderr
    assert "--preserve language alone" in " ".join(
        cli("repair", EXAMPLE, "--fd", "zip -> city").stderr.split()
    )


def test_in_a_kernel_results_are_html_progress_shows_and_an_interrupt_stops_the_search(tmp_path):
    manager = pytest.importorskip("jupyter_client", reason="needs ipykernel").KernelManager(
        ip="127.0.0.1"
    )
    manager.start_kernel(env=os.environ | {"PYTHONPATH": str(ROOT), "IPYTHONDIR": str(tmp_path)})
    client = manager.blocking_client()
    client.start_channels()

    def run(code):
        outputs = []

        def note(message):
            outputs.append(message["content"])
            if "best" in str(message["content"].get("data")) and "noise" in code and not stopped:
                stopped.append(manager.interrupt_kernel())

        stopped = []
        return client.execute_interactive(code, output_hook=note, timeout=120)["content"], outputs

    try:
        client.wait_for_ready(timeout=60)
        small = f"import rsrepair_sql as rs; rs.repair({str(EXAMPLE)!r}, fds='zip -> city')"
        reply, outputs = run(small)
        assert any("<table>" in out.get("data", {}).get("text/html", "") for out in outputs), reply
        reply, _ = run(
            "import numpy as np, pandas as pd\n"
            "noise = pd.DataFrame(np.random.default_rng(0).integers(0, 150, (9000, 4)), "
            "columns=list('abcd'))\n"
            "rs.repair(noise, fds=['a -> b', 'b -> c', 'c -> d'], time_limit=3600)"
        )
        assert reply["ename"] == "KeyboardInterrupt"
        assert run(small)[0]["status"] == "ok"
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def test_warnings_about_a_standalone_query_name_keywords_too(caplog):
    rs.check_sql(EXAMPLE, fds="zip -> city", query="FROM source")
    assert "query= reads a table named source" in caplog.text
