import numpy as np
import pytest

from kfjax import Trace, tracing_error
from kfjax.traces.spline import imagej_spline
from kfjax.traces.tracing import click_along


def test_tracing_twice_reveals_the_error():
    rng, x = np.random.default_rng(0), np.linspace(0, 8, 400)
    arch = np.column_stack([x, np.sin(np.pi * x / 8)])
    traces = [Trace("", imagej_spline(click_along(arch, 7, 0.04, rng))) for _ in range(80)]
    errors = [tracing_error(*pair) for pair in zip(traces[::2], traces[1::2], strict=True)]
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(0.04, rel=0.15)
