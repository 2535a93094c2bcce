import pytest

import kfjax
from kfjax.inference.run import fit_trace
from kfjax.inference.settings import FitSettings
from kfjax.mechanics import integrator
from kfjax.runtime import compiling, xla

SETTINGS = FitSettings(
    noise={"tracing_error_um": 0.003},
    walkers={"steps": 400},
    shooting={"steps": 300, "final_steps": 600},
    nuts={"draws": 100, "retries": 0},
)


@pytest.mark.parametrize("method", ["gradient", "walkers", "shooting", "nuts"])
@pytest.mark.slow
def test_every_method_gets_its_shapes_from_the_integrators_step(method, monkeypatch):
    """A step under twice the force makes the same shape from half of it."""
    fiber, step = (
        kfjax.simulate("native", {"M_p": 0.05}, length_um=7.0, chord_um=6.5),
        integrator.step,
    )

    def doubled(state, segment, *springs):
        return step(state, segment._replace(f_x=2 * segment.f_x, f_y=2 * segment.f_y), *springs)

    def force():
        return fit_trace(fiber.trace, "native", method, SETTINGS, 0).estimates["F_x"].estimate

    assert force() == pytest.approx(fiber.truth["F_x"], rel=0.1)
    quick = xla.compiler_options() | {"xla_backend_optimization_level": 0}
    monkeypatch.setenv("KFJAX_CACHE_DIR", "off")
    monkeypatch.setattr(compiling, "_programs", {})
    monkeypatch.setattr(xla, "compiler_options", lambda: quick)
    monkeypatch.setattr(integrator, "step", doubled)
    assert force() == pytest.approx(0.5 * fiber.truth["F_x"], rel=0.1)
