"""The HTML pages, in a real browser."""

import os
import re
import shutil
import subprocess

import pandas as pd
import pytest
from conftest import EXAMPLE

import rsrepair_sql as rs

ATTACK = "<script>document.title='owned'</script><img src=x onerror=\"document.title='owned'\">$a$"


@pytest.fixture(scope="module")
def chromium():
    found = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    return found or pytest.skip("needs Chromium on the PATH")


def dom_of(chromium, page):
    flags = (
        "headless disable-gpu disable-quic no-first-run disable-background-networking"
        " disable-component-update disable-sync dump-dom"
    )
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [
        chromium,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={page.parent}/profile",
        page.as_uri(),
    ]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout


@pytest.mark.parametrize("function", [rs.check, rs.repair, rs.cost, rs.compare])
@pytest.mark.slow
def test_pages_keep_users_text_as_text_and_need_no_network(chromium, tmp_path, function):
    rows = [(ATTACK, "a", "東京")] * 4 + [(ATTACK, ATTACK, ATTACK)] * 2 + [("k", "v", "東京")] * 3
    table = pd.DataFrame(rows, columns=["<script>k", "v", "<script>g"])
    page = tmp_path / "report.html"
    function(table, fds='"<script>k" -> v', preserve='"<script>g"', html=page)
    dom = dom_of(chromium, page)
    assert "<title>rsrepair report</title>" in dom
    assert not re.search("<script|<img", dom)
    assert "&lt;script&gt;g = &lt;script&gt;document" in dom
    assert re.search(r"<h1>[^<]*\d[^<]*</h1>", dom)
    assert dom.count("<svg") >= 2
    assert not re.search(r"https?:|@import|url\((?!#)", page.read_text(encoding="utf-8"))
    assert ("<h2>Trade-off</h2>" in dom) == ("Plain repair" in dom) == (function is rs.cost)


@pytest.mark.parametrize("function", [rs.suggest, rs.mend])
def test_suggestions_and_edits_stay_text_on_a_page_and_in_a_notebook(chromium, tmp_path, function):
    rows = [(f"{ATTACK}{n % 9}", f"<img {n % 3}>", ATTACK) for n in range(180)] + [
        (f"{ATTACK}0", "<IMG 0>", "b")
    ]
    table, page = pd.DataFrame(rows, columns=["<script>k", "v", "g"]), tmp_path / "report.html"
    rules = {"fds": '"<script>k" -> v'} if function is rs.mend else {}
    result = function(table, **rules, preserve="g", html=page)
    for text in (dom_of(chromium, page), result._repr_html_()):
        assert not re.search("<script|<img", text)
        assert "&lt;img 0&gt;" in text


@pytest.mark.parametrize("function", [rs.repair, rs.cost, rs.compare])
@pytest.mark.slow_after(2)
def test_a_page_stands_alone_as_a_record(tmp_path, function):
    function(
        EXAMPLE, fds="zip -> city", preserve="language", majority="90%", html=tmp_path / "a.html"
    )
    text = " ".join(re.sub(r"<[^>]*>", " ", (tmp_path / "a.html").read_text()).split())
    for part in (
        f"source {EXAMPLE}",
        "fds zip -&gt; city preserve language",
        "majority 90%",
        f"rsrepair-sql {rs.__version__}",
        "A majority is overruled",
        "01102 Brookvale (0 of 12); Las Lomas (11 of 11)",
        "Some removed rows Row id zip city language age visits Removed for",
        "11 11 01104 Dunmore English 42 3 zip -&gt; city",
    ):
        assert part in text
