"""One fiber's pipeline, with steps that answer at once."""

import threading
import time
from dataclasses import replace

import numpy as np
import pytest

import kfjax
from kfjax.errors import Cancelled
from kfjax.imaging.measuring import ImagePlane
from kfjax.imaging.rendering import render
from kfjax.inference.fit_fiber import fit_fiber
from kfjax.inference.jobs import FitRequest
from kfjax.inference.result import Selection
from kfjax.inference.settings import FitSettings
from kfjax.traces.polyline import rmse
from tests.study.fakes import arch, fake_fit, run

TRACE, NATIVE = kfjax.Trace("a", arch()), FitRequest({"native": FitSettings()})


def failing(*models):
    def fitter(trace, model, method, *rest):
        if method == "nuts" and model in models:
            raise RuntimeError("Invalid LLVM IR")
        evidence = {"log_evidence": 0.0, "log_evidence_error": 0.1} if method == "nuts" else {}
        return replace(fake_fit(trace, model, method, *rest), diagnostics=evidence)

    return fitter


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(
    ("models", "failed", "verdict"),
    [
        (["native"], [], "ok"),
        (["native"], ["native"], "failed"),
        (["native", "needle"], ["native"], "unreliable"),
        (["native", "needle"], ["native", "needle"], "failed"),
    ],
)
def test_nothing_stands_in_for_a_failed_posterior(tmp_path, stored, models, failed, verdict):
    results = run([TRACE], tmp_path if stored else None, failing(*failed), models=models)
    assert set(results.answers["verdict"]) == {verdict}
    assert ("Invalid LLVM IR" in results[0].answer.reason) == bool(failed)
    assert results[0].fit("native", "gradient").status == "ok"


def test_a_failed_choice_of_model_is_never_ok_and_is_tried_again(tmp_path, monkeypatch):
    monkeypatch.setattr("kfjax.inference.fit_fiber.select_with_jax", lambda *_: 1 / 0)
    fiber = run([TRACE], tmp_path, failing(), models=["auto"])[0]
    assert fiber.answer.verdict == "unreliable"
    assert "choice of model failed" in fiber.answer.reason
    chosen = Selection("auto", ("native",), {"native": 1.0, "needle": -3.0})
    monkeypatch.setattr("kfjax.inference.fit_fiber.select_with_jax", lambda *_: chosen)
    fiber = run([TRACE], tmp_path, failing(), models=["auto"])[0]
    assert (fiber.answer.verdict, fiber.models) == ("ok", ["native"])
    assert fiber.screened == chosen.log_evidence


def test_a_fiber_that_was_interrupted_before_its_posterior_is_not_ok(tmp_path):
    def interrupted(trace, model, method, *rest):
        if method == "nuts":
            raise KeyboardInterrupt
        return fake_fit(trace, model, method, *rest)

    with pytest.raises(KeyboardInterrupt):
        run([TRACE], tmp_path, interrupted)
    fiber = kfjax.load(tmp_path)[0]
    assert (len(fiber.fits), fiber.answer.verdict) == (2, "unreliable")


@pytest.mark.parametrize("threads", [1, 3])
def test_progress_reaches_one_and_each_step_is_saved(threads):
    shares, saved = [], []
    fitted = fit_fiber(
        TRACE, NATIVE, progress=shares.append, save=saved.append, threads=threads, fitter=fake_fit
    )
    assert [fit.method for fit in fitted.fits] == ["gradient", "walkers", "nuts"]
    assert max(shares) == 1.0 > min(shares)
    assert [len(so_far.fits) for so_far in saved] == [1, 2, 3]


def test_cancelling_acts_at_once_and_what_was_saved_is_reused():
    cancel, saved, stopped = threading.Event(), [], threading.Event()

    def slow(trace, model, method, settings, seed, progress):
        if method != "gradient":
            cancel.set()
            time.sleep(2)  # as compiled code, which hears nothing
            try:
                progress(0.5)
            except Cancelled:
                stopped.set()
                raise
        return fake_fit(trace, model, method, settings, seed)

    started = time.perf_counter()
    with pytest.raises(Cancelled):
        fit_fiber(TRACE, NATIVE, cancel=cancel, save=saved.append, fitter=slow)
    assert time.perf_counter() - started < 1.5
    assert stopped.wait(10)
    (first,) = saved[-1].fits
    resumed = fit_fiber(TRACE, NATIVE, reuse={first.fingerprint: first}, fitter=fake_fit)
    assert resumed.is_complete and resumed.fits[0] is first


def test_an_image_in_memory_is_measured():
    curve = arch(count=200) + 3.0
    pixels = render(curve, 0.105, np.random.default_rng(0))
    careless = kfjax.Trace("a", np.vstack([curve[:-1:25], curve[-1]]) + np.array([0.0, 0.1]))
    fitted = fit_fiber(careless, NATIVE, ImagePlane(pixels[None], 0.105), fitter=fake_fit)
    assert rmse(fitted.trace.measured_um, curve) < 0.03
