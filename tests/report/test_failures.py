"""A page or a figure that fails costs no other."""

from dataclasses import replace

import pytest

from kfjax.report import write_fiber_report, write_reports
from kfjax.report.pages import fiber_page, index_page, track_page
from tests.report.built import build_fiber, build_fit, build_results


def frame(name, track, number):
    fiber = build_fiber([build_fit(method="gradient")], name)
    trace = replace(fiber.trace, plane=replace(fiber.trace.plane, frame=number))
    return replace(fiber, trace=trace, track=track)


@pytest.fixture
def results(monkeypatch):
    """Two tracks of two frames. Figures are left out, for speed."""
    for module in (fiber_page, index_page, track_page):
        monkeypatch.setattr(module, "save_picture", lambda *_: None)
    return build_results([frame(f"{track}{n}", track, n) for track in "ab" for n in (1, 2)])


def failing(function, when):
    def wrapped(first, *rest):
        if when(first):
            raise TypeError("<a fault>")
        return function(first, *rest)

    return wrapped


def pages(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*.html")}


def test_a_failed_report_is_named_removed_and_not_linked(results, tmp_path, monkeypatch, caplog):
    assert "fibers/a1/" in write_reports(results, tmp_path).read_text("utf-8")
    before = pages(tmp_path)
    monkeypatch.setattr(fiber_page, "basis", failing(fiber_page.basis, lambda f: f.name == "a1"))
    index = write_reports(results, tmp_path).read_text("utf-8")
    assert before - pages(tmp_path) == {"fibers/a1/report.html"}
    assert caplog.messages == ["The report of a1 could not be made. TypeError: <a fault>"]
    assert "1 of 4 without a report" in index
    for page in (index, (tmp_path / "tracks/a.html").read_text("utf-8")):
        assert "fibers/a1/" not in page
        assert "fibers/a2/" in page


def test_a_failed_track_is_named_removed_and_not_linked(results, tmp_path, monkeypatch, caplog):
    write_reports(results, tmp_path)
    before = pages(tmp_path)
    monkeypatch.setattr(
        track_page, "_context", failing(track_page._context, lambda t: t.name == "a")
    )
    index = write_reports(results, tmp_path).read_text("utf-8")
    assert before - pages(tmp_path) == {"tracks/a.html"}
    assert "The page of the track a could not be made" in caplog.text
    assert "tracks/a.html" not in index
    assert "tracks/b.html" in index


def test_a_failed_figure_leaves_its_page_which_says_so(tmp_path, monkeypatch, caplog):
    fiber = build_fiber([build_fit(method="gradient")])
    figures = set(write_fiber_report(fiber, tmp_path).parent.glob("*.svg"))
    monkeypatch.setitem(fiber_page.PLOTS, "curvature", failing(None, bool))
    path = write_fiber_report(fiber, tmp_path)
    page = path.read_text("utf-8")
    assert figures - set(path.parent.glob("*.svg")) == {path.parent / "needle-curvature.svg"}
    assert page.count("<img") == len(figures) - 1
    assert "could not be made: Curvature along the fiber.</strong> TypeError: &lt;a fault" in page
    assert "needle-curvature.svg could not be made" in caplog.text


def test_a_users_own_page_is_kept_and_the_index_links_to_ours(results, tmp_path):
    theirs = tmp_path / "fibers/a1/report.html"
    theirs.parent.mkdir(parents=True)
    theirs.write_text("mine")
    index = write_reports(results, tmp_path).read_text("utf-8")
    assert theirs.read_text() == "mine"
    assert 'href="fibers/a1/report.kfjax.html"' in index
