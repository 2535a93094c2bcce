"""Both pages in headless Chromium, with the network off."""

import os
import re
import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import pytest

from kfjax.cli.summary import print_summary
from kfjax.report import write_index, write_reports
from tests.report.built import build_fiber, build_fit, build_results, failed_fit

BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")
ODD_NAME = '<script>document.title="run"</script> $\\alpha_$ 細胞 & #1'
ODD_GROUP = "<b>$\\beta_$\x07"
UNFOLDED = """() => {
  document.querySelectorAll("details").forEach((own) => own.open = true);
  return document.body.innerText;
}"""


@pytest.fixture(scope="module")
def browser():
    executable = next(filter(None, map(shutil.which, BROWSERS)), None)
    if executable is None:
        pytest.skip("no Chromium or Chrome on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=executable,
            chromium_sandbox=not is_root,
            args=["--disable-gpu", "--disable-quic"],
        )


@pytest.fixture
def page(browser):
    """A page that fails its test on any script error, or any request to the network."""
    page, problems = browser.new_page(offline=True), []
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda r: r.url.startswith(("file:", "data:")) or problems.append(r.url))
    yield page
    page.close()
    assert problems == []


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    def light(model="native", **options):
        return build_fit(model, sampled=False, **options)

    fibers = [
        build_fiber([light(scale=10)], "cell10", "WT"),
        build_fiber([light(scale=2), build_fit("native", "walkers")], "cell2", "WT"),
        build_fiber([replace(light(), status="unreliable")], "shaky", "FCPT"),
        build_fiber([light(scale=0.5, fit_p_value=0.001)], "kinked", "WT+FCPT"),
        build_fiber([failed_fit("native")], "broken", "FCPT"),
        build_fiber([light(scale=3), light("native-free", log_evidence=-5)], ODD_NAME, ODD_GROUP),
    ]
    return write_reports(build_results(fibers), tmp_path_factory.mktemp("reports")).as_uri()


def shown(page):
    return page.locator("#fibers tbody tr:not([hidden]) td:first-child").all_text_contents()


def pictures_load(page):
    widths = page.evaluate("Array.from(document.images, (image) => image.naturalWidth)")
    return len(widths) > 0 and min(widths) > 0


def test_index_puts_flagged_fibers_first_and_sorts_by_value(page, index):
    page.goto(index)
    assert pictures_load(page)
    assert shown(page)[:4] == ["broken", "kinked", "shaky", "cell10"]
    page.get_by_label("Model", exact=False).first.select_option("native")
    page.get_by_role("button", name="F_x").click()
    assert shown(page) == ["cell10", ODD_NAME, "cell2", "shaky", "kinked"]
    page.get_by_role("button", name="F_x").click()
    assert shown(page) == ["kinked", "shaky", "cell2", ODD_NAME, "cell10"]
    page.get_by_label("Model", exact=False).first.select_option("")
    assert shown(page)[-1] == "broken"
    page.get_by_role("button", name="Fiber", exact=True).click()
    assert shown(page)[1:4] == ["broken", "cell2", "cell10"]


def test_index_filters(page, index):
    page.goto(index)
    page.get_by_label("Find").fill("wt CELL1")
    assert shown(page) == ["cell10"]
    assert page.inner_text("#count") == "1 of 6 fibers"
    page.get_by_label("Find").fill("")
    page.get_by_label("Hide the verdict ok").check()
    assert shown(page) == ["broken", "kinked", "shaky"]


def test_an_odd_name_stays_text_from_the_index_to_its_report_and_back(page, index):
    page.goto(index)
    page.get_by_role("link", name=ODD_NAME).first.click()
    page.wait_for_url("**/report.html")
    assert page.text_content("h1") == ODD_NAME
    assert page.title() == f"{ODD_NAME} · kfjax"
    assert page.locator("script, b").count() == 0
    assert pictures_load(page)
    folded = page.locator("#models details").nth(1)
    assert not folded.locator("table").first.is_visible()
    folded.locator("summary").click()
    assert folded.locator("table").first.is_visible()
    page.get_by_role("link", name="All fibers").click()
    page.wait_for_url(index)


def test_misfit_warning_is_on_the_first_screen_of_a_phone(page, index):
    page.set_viewport_size({"width": 390, "height": 700})
    page.goto(index.replace("index.html", "fibers/kinked/report.html"))
    assert page.get_by_role("alert").bounding_box()["y"] < 300
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_index_of_1000_fibers(page, tmp_path):
    fits = [
        [build_fit(scale=1 + n / 50, sampled=False), build_fit(method="walkers")] for n in range(50)
    ]
    fibers = [build_fiber(fits[n % 50], f"cell{n}", f"group {n % 3}") for n in range(1000)]
    path = write_index(build_results(fibers), tmp_path)
    assert path.stat().st_size < 2_000_000
    page.goto(path.as_uri())
    assert pictures_load(page)
    page.locator("#fibers th").first.click(click_count=2)
    assert shown(page) == [f"cell{n}" for n in reversed(range(1000))]
    page.get_by_label("Find").fill("cell777")
    assert shown(page) == ["cell777"]


def test_the_contact_sheet_shows_each_pole_with_those_to_check_first(page, index):
    page.goto(index)
    cards = page.locator("#cards li:not([hidden])")
    assert cards.locator("a").all_text_contents()[:3] == ["broken", "kinked", "shaky"]
    assert cards.locator("circle").count() == 6
    page.get_by_label("Find").fill("cell2")
    assert re.fullmatch(r"cell2\s+ok\s+\w+: .* pN\s*.+ to .+", cards.inner_text().strip())


def test_a_group_is_matched_whole_and_the_view_outlasts_a_visit(page, index):
    page.goto(index)
    page.locator("#group").select_option("WT")
    page.get_by_role("button", name="Fiber", exact=True).click()
    assert shown(page) == ["cell2", "cell10"]
    for way_back in (page.go_back, page.get_by_role("link", name="All fibers").click):
        page.get_by_role("link", name="cell10").first.click()
        page.wait_for_url("**/report.html")
        way_back()
        page.wait_for_url(index)
        assert (shown(page), page.input_value("#group")) == (["cell2", "cell10"], "WT")


CUT = """() => Array.from(document.querySelectorAll("body *:not(svg *)"))
  .filter((e) => e.getBoundingClientRect().right > document.documentElement.clientWidth + 1
    || (e.clientWidth > 0 && e.scrollWidth > e.clientWidth + 1))
  .map((e) => e.outerHTML.slice(0, 80))"""


@pytest.mark.parametrize("name", ["index.html", "fibers/cell2/report.html"])
def test_nothing_is_cut_at_any_width_or_on_paper(page, index, name):
    page.goto(index.replace("index.html", name))
    page.evaluate("document.querySelectorAll('details').forEach((own) => own.open = true)")
    for media, widths in (("screen", range(320, 1400, 70)), ("print", [680])):  # A4 within margins
        page.emulate_media(media=media)
        for width in widths:
            page.set_viewport_size({"width": width, "height": 800})
            assert page.evaluate(CUT) == [], (media, width)


def test_a_warning_prints_darker_than_ok(page, index):
    page.goto(index)
    page.emulate_media(media="print")
    style = page.locator("#fibers .flag").first.evaluate(
        "(e) => (({color, fontWeight}) => ({color, fontWeight}))(getComputedStyle(e))"
    )
    assert (style["color"], style["fontWeight"]) == ("rgb(0, 0, 0)", "800")


def test_a_report_that_is_sent_alone_has_no_dead_link(page, index, tmp_path):
    report = Path(url2pathname(urlparse(index).path)).parent / "fibers/cell2/report.html"
    page.goto(Path(shutil.copy(report, tmp_path)).as_uri())
    links = page.locator("a[href]").evaluate_all("(all) => all.map((a) => a.getAttribute('href'))")
    assert links and all(link.startswith("#") for link in links)
    with page.expect_download() as saved:
        page.get_by_role("link", name="Save as SVG").first.click()
    assert "<svg" in saved.value.path().read_text("utf-8")


def test_best_fits_alone_are_called_so_in_the_index_the_report_and_the_terminal(
    page, tmp_path, capsys
):
    fibers = [build_fiber([build_fit(method="gradient")], f"cell{n}") for n in range(4)]
    results = build_results(fibers, settings={}, config={})
    page.goto(write_reports(results, tmp_path).as_uri())
    texts = [page.evaluate(UNFOLDED)]
    assert set(page.locator("#fibers td:nth-child(3)").all_inner_texts()) == {"best fit only"}
    page.get_by_role("link", name="cell0").first.click()
    page.wait_for_url("**/report.html")
    texts.append(page.evaluate(UNFOLDED))
    for count in (4, 1):
        print_summary(build_results(fibers[:count], settings={}, config={"methods": ["gradient"]}))
        texts.append(re.sub(r"\nstatus .*", "", capsys.readouterr().out))
    for text in texts:
        assert "best fit only" in text and "Do not publish" in text
        assert not re.search(r"(?<!Hide the verdict )\bok\b", text)
    for figure in ("answers.svg", "fibers/cell0/needle-shape.svg"):
        assert "best fit only" in (tmp_path / figure).read_text("utf-8")


def test_a_printed_report_keeps_its_group_and_shows_the_interval_to_quote_largest(page, index):
    page.goto(index.replace("index.html", "fibers/cell2/report.html"))
    page.emulate_media(media="print")
    assert "Group WT" in page.inner_text("body")
    quoted, aside = (
        page.locator(f".answer {part}").first.evaluate(
            "(e) => parseFloat(getComputedStyle(e).fontSize)"
        )
        for part in ("td.number", ".aside")
    )
    assert quoted > aside > 10
