"""A study's page in headless Chromium, with an unpaired group, a paired one and a trend."""

import re
from dataclasses import replace

import numpy as np
import pytest

import kfjax
from kfjax.report.pages.study_page import write_study_page
from kfjax.results.units import Rigidity
from tests.report.test_browser import CUT, browser, page, pictures_load  # noqa: F401
from tests.study.synthetic import measured, together

ODD_GROUP = "<b>nocodazole & $\\beta_$ washed out after ten minutes"
FORCES = np.array([1.2, 1.9, 2.4, 3.1, 4.4])


def group(name, forces, cell, EI=400):
    return [
        replace(
            measured(f"{name} {index}", force, error=0.2, group=name, cell=f"{cell} {index}"),
            EI=EI and Rigidity(value=EI),
            cell_is_stated=True,
            columns={"Speed (µm/min)": str(2.0 * index)} if cell == "a" else {},
        )
        for index, force in enumerate(forces)
    ]


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    fibers = group("before", FORCES, "a") + group("after", FORCES * [2, 1.6, 1.8, 2.2, 1.7], "a")
    fibers += group(ODD_GROUP, 1.2 * FORCES[1:], "b") + group("no EI", FORCES[:3], "c", EI=None)
    fibers[-1] = replace(fibers[-1], cell="c 0")  # which leaves too few cells
    excluded = [{"fiber": "blurred", "group": "after", "reason": "out of <i>focus"}]
    results, folder = together(fibers, excluded=excluded), tmp_path_factory.mktemp("study")
    pooled = kfjax.pool(results, parameter=["F_ext", "M_p"], against="Speed (µm/min)")
    (folder / "index.html").write_text("<h1>Fibers</h1>")
    return write_study_page(pooled, folder)


def test_it_gives_each_finding_in_words_and_warns_first(page, study):  # noqa: F811
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(study.as_uri())
    assert page.get_by_role("alert").first.bounding_box()["y"] < 400
    text = page.inner_text("body")
    assert "Paired within 5 cells, the median F_ext of after" in text
    assert "more cells in each group would settle whether there is a twofold" in text
    assert "for each unit of Speed (µm/min), so it rises" in text
    assert re.search(r"\d-fold \(", text) and " ln" not in text
    assert page.locator("#F_ext th").all_inner_texts().count("Decided by") == 2
    assert ODD_GROUP in text and "out of <i>focus" in text
    assert page.locator("b, i").count() == 0
    assert page.locator("#F_ext .flag").all_inner_texts() == ["unreliable"]
    page.get_by_role("link", name="All fibers").click()
    page.wait_for_url("**/index.html")


def test_nothing_is_cut_at_any_width_or_on_paper(page, study):  # noqa: F811
    page.goto(study.as_uri())
    for media, widths in (("screen", range(320, 1400, 70)), ("print", [680])):  # A4 within margins
        page.emulate_media(media=media)
        for width in widths:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(CUT) == [], (media, width)


def test_sent_alone_it_keeps_its_figures_and_has_no_dead_link(page, study, tmp_path):  # noqa: F811
    (tmp_path / study.name).write_bytes(study.read_bytes())
    page.goto((tmp_path / study.name).as_uri())
    assert pictures_load(page) and page.locator("img").count() == 4
    links = page.locator("a[href]").evaluate_all("(all) => all.map((a) => a.getAttribute('href'))")
    assert all(link.startswith(("#", "data:")) for link in links)
    saved = {}
    for kind in ("SVG", "PDF"):
        with page.expect_download() as download:
            page.get_by_role("link", name=f"Save as {kind}").first.click()
        saved[kind] = download.value.path().read_bytes()
    assert all(words in saved["SVG"] for words in (b"log scale", b"no EI", b"same cell"))
    points = float(re.search(rb"MediaBox \[ 0 0 ([\d.]+)", saved["PDF"])[1])
    assert points / 72 * 25.4 == pytest.approx(183)
