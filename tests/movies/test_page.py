"""A movie's page: what it draws, its player in Chromium with no network, and its movie file."""

from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

from kfjax import InputError
from kfjax.report import plot_track, save_movie, write_reports
from kfjax.report.pages import fiber_page, index_page
from tests.movies.built import build_pull, weak_fit
from tests.report.built import build_fit
from tests.report.test_browser import ODD_NAME, browser, page, pictures_load  # noqa: F401

CHANGED = {
    2: build_fit(scale=0.8, decided={"F_ext": "prior"}),
    4: build_fit(scale=5, decided={"F_ext": "lower bound"}),
    6: replace(build_fit(), status="unreliable", message="The chains did not mix."),
}


@pytest.fixture(autouse=True)
def without_other_figures(monkeypatch):
    for module in (fiber_page, index_page):
        monkeypatch.setattr(module, "save_picture", lambda *_: None)


def test_a_bound_is_drawn_at_the_bound_and_joined_to_nothing():
    axes = next(a for a in plot_track(build_pull(CHANGED)).axes if "F_ext" in a.get_ylabel())
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert drawn["at least this size"][0] == pytest.approx([15, 4000 * (1 - 0.1645)])
    assert list(np.flatnonzero(np.isnan(axes.lines[0].get_ydata())) + 1) == [2, 4, 6]
    assert axes.get_ylim()[1] < 4000


def test_a_weak_force_is_drawn_at_its_upper_bound_and_ratios_against_the_peak():
    results = build_pull({1: weak_fit()})
    axes = next(a for a in plot_track(results).axes if "F_ext" in a.get_ylabel())
    drawn = {line.get_label(): line.get_xydata() for line in axes.lines}
    assert drawn["at most this"][0] == pytest.approx([0, 400 * weak_fit().estimates["F_ext"].upper])
    assert "in frame 4" in plot_track(results, kind="changes").axes[0].get_ylabel()
    chosen = build_pull({1: weak_fit()}, config={"reference_frame": 1})
    assert "in frame 1" in plot_track(chosen, kind="changes").axes[0].get_ylabel()


def test_the_player_shows_each_frame_plays_and_saves(page, tmp_path):  # noqa: F811
    for number in (1, 5):  # the image of frame 1 is dark, and that of frame 5 bright
        (home := tmp_path / f"fibers/t{number}").mkdir(parents=True)
        pixels = np.full((8, 8), 40 * number, np.uint8)
        np.savez(home / "image.npz", pixels=pixels, extent_um=[0, 40, 40, 0], caption="")
    write_reports(build_pull(CHANGED, traced=1, track=f"</script>{ODD_NAME}"), tmp_path)
    assert not list(tmp_path.glob("fibers/*/report.html"))
    page.goto((tmp_path / "index.html").as_uri())
    page.locator("a[href^='tracks/']").last.click()
    page.wait_for_load_state()

    def count(red, green, blue):
        return page.evaluate(
            """(colour) => {
              const c = document.querySelector("canvas");
              const { data } = c.getContext("2d").getImageData(0, 0, c.width, c.height);
              const matches = (_, i) => i % 4 == 0 && colour.every((v, k) => data[i + k] == v);
              return data.filter(matches).length;
            }""",
            [red, green, blue],
        )

    assert ODD_NAME in page.locator("h1").text_content()
    assert pictures_load(page)
    assert count(40, 40, 40) > 1e5 > count(200, 200, 200)
    assert count(0xE6, 0x9F, 0) > 100  # the arrows
    page.locator("#slider").fill("4")
    assert count(200, 200, 200) > 1e5
    assert count(0x56, 0xB4, 0xE9) > 100  # the line
    assert page.locator("#caption").text_content().startswith("Frame 5 (20 s): F_ext 1040 (")
    page.locator("tr[data-frame='6'] a").click()
    page.wait_for_selector("#caption:has-text('unreliable')")
    assert count(0xE6, 0x9F, 0) == 0
    assert "did not mix" in page.locator("tr.shown").text_content()
    assert "†" in page.locator("tr[data-frame='2']").text_content()
    page.set_viewport_size({"width": 390, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 390
    page.locator("#play").click()
    page.wait_for_function("document.querySelector('#slider').value != 5")
    with page.expect_download() as saved:
        page.locator("#save").click()
    assert saved.value.suggested_filename.endswith((".mp4", ".webm"))
    assert saved.value.path().stat().st_size > 2000


def test_a_traced_frame_keeps_its_report_which_links_back(page, tmp_path):  # noqa: F811
    write_reports(build_pull(is_mirrored=True), tmp_path)
    page.goto((tmp_path / "tracks/pull.html").as_uri())
    page.locator("tr[data-frame='3']").get_by_text("report").click()
    assert "Frame 3, at 10 s, of the track" in page.locator("body").inner_text()
    assert "opposite sign on the track's page" in page.locator("body").inner_text()
    page.get_by_role("link", name="pull", exact=True).click()
    page.wait_for_selector("#caption:has-text('Frame 3')")


def test_the_overlay_is_saved_as_a_movie_file(tmp_path):
    results = build_pull(CHANGED)
    with Image.open(save_movie(results, tmp_path / "talk.gif")) as movie:
        assert movie.n_frames == 8
    with pytest.raises(InputError, match=r"must end in \.gif or \.mp4"):
        save_movie(results, tmp_path / "talk.avi")
