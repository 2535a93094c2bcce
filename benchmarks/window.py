"""How soon the real window answers, once its programs are compiled.

xvfb-run -s "-screen 0 1366x768x24" python -m benchmarks.window

It needs kfjax[napari]. Each time runs from the user's last mouse event until the window shows the
outcome. The 5 GB movie is a sparse file unless --full is given, which writes every frame.
"""

import argparse
import os
import time
from collections import defaultdict
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import tifffile

from kfjax.imaging.sample_movie import sample_movie

_SHAPE = (600, 2048, 2048)  # of 16 bits
_PULLED = 4  # the index of a frame of the sample


def write_long_movie(path: Path, is_full: bool) -> None:
    pixels = tifffile.memmap(path, shape=_SHAPE, dtype="u2", ome=True, metadata={"axes": "TYX"})
    frame = np.random.default_rng(0).poisson(200, _SHAPE[1:])
    pixels[: None if is_full else 1] = frame
    pixels.flush()


def measure(folder: Path, repeats: int, is_full: bool) -> dict[str, list[float]]:
    from kfjax.gui.layers import FORCES
    from tests.gui.driving import User

    user, times = User(), defaultdict(list)
    session = user.session
    user.viewer.open_sample("kfjax", "pull")
    user.settle("compile")
    user.viewer.dims.set_current_step(0, _PULLED)
    user.settle()
    clicks = pulled_clicks()
    user.trace(clicks)
    user.settle()
    user.press("Fit")
    user.settle()
    user.longest_stall = 0.0

    def nudge(number: int) -> None:
        point = session.handles(session.fiber, _PULLED + 1)[1 + number % 6]
        user.drag(point, point + np.array([0.6, 0.0]))

    def time_preview(name: str) -> None:
        """Until the best fit of the edited trace is painted."""
        edited = user.last_event
        user.wait(lambda: painted and painted[-1] > edited)
        times[name].append(next(at for at in painted if at > edited) - edited)
        user.settle()

    def note_painting(event: object) -> None:
        outcome, is_edited = session.outcome(session.fiber), user.panel.layers.is_edited
        is_drawn = outcome and not is_edited and len(user.viewer.layers[FORCES].data)
        if is_drawn and "Preview" in user.text:
            painted.append(time.perf_counter())

    painted: list[float] = []
    user.canvas.events.draw.connect(note_painting, position="last")
    for number in range(repeats):
        nudge(number)
        time_preview("preview after a drag")
        user.press("Fit")
        user.wait(lambda: "Verdict" in user.text)
        times["answer"].append(time.perf_counter() - user.last_event)
        assert "needle" in user.text, user.text
    for number in range(repeats):
        nudge(number)
        user.settle()
        user.press("Fit")
        user.wait(lambda delay=0.2 + 0.25 * number: time.perf_counter() > user.last_event + delay)
        if user.is_busy("fit"):
            user.press("Cancel")
            user.wait(lambda: not user.is_busy("fit"))
            times["cancel"].append(time.perf_counter() - user.last_event)
    for _ in range(repeats):
        user.press("Delete")
        user.trace(clicks)
        time_preview("preview of a new trace")
    times["longest stall"] = [user.longest_stall]
    write_long_movie(folder / "long.ome.tif", is_full)
    user.drop(folder / "long.ome.tif")
    times["5 GB movie"].append(user.wait(lambda: "long.ome" in user.viewer.layers))
    user.leave()
    return times


def pulled_clicks() -> np.ndarray:
    """Eight, on the line that following finds in the pulled frame."""
    from kfjax.imaging.following import Movie, follow
    from kfjax.traces.axes import evenly_spaced

    movie = sample_movie()
    (track,) = follow([movie.trace], Movie(movie.pixels[: _PULLED + 1, 0], movie.pixel_um))
    return evenly_spaced(track.traces[_PULLED].points_um, 8) / movie.pixel_um


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--full", action="store_true")
    arguments = parser.parse_args()
    with TemporaryDirectory() as folder:
        os.environ["XDG_DATA_HOME"] = folder  # away from the user's unsaved traces
        times = measure(Path(folder), arguments.repeats, arguments.full)
    for name, seconds in times.items():
        print(f"{name}: median {np.median(seconds):.2f} s, of {np.round(seconds, 2)}")


if __name__ == "__main__":
    main()
