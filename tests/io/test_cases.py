"""Each row of the reference data's CASES.tsv gives the result that the table calls right."""

import csv
import re

import numpy as np
import pytest

from kfjax import InputError, read_traces
from kfjax.io.images.pixels import crop_around
from kfjax.study.config import read_config
from kfjax.traces.axes import arc_lengths

REFUSED = {
    "xy_um.txt": "12.5 µm long in µm.*--unit um",
    "kappa_averages.csv": "averages.*Export All Points",
    "kappa.kapp": r"\.kapp.*Export All Points",
    "jfilament_elongation.txt": "elongation data.*no points.*snakes file",
    "config_backslash.toml": "(?s)line 5.*backslash.*single quotes",
    "config_backslash_escape.toml": "line 5.*backslash.*single quotes",
}
WARNED = {
    "xy_nm.txt": "read in nm",
    "snt_um.swc": "not applied",
    "imaris_position.csv": "not applied",
    "ridge_junction.csv": "1 × pair of points",
    "scale_bar_and_selection.tif": "2 × rectangle",
    "multi_point.roi": "multi-point",
}
PLANES = {
    "hyperstack_cz.roi": ["slice 4"],
    "hyperstack_ct.roi": ["frame 3"],
    "napari_paths_two_frames.csv": ["frame 2", "frame 4"],
}
_RIGHT = re.compile(r"(\d+) curves?; (\d+) points; first \((.*?), (.*?)\) µm; length ([\d., ]+) µm")


@pytest.mark.parametrize("number", range(31))
def test_case(reference_data, monkeypatch, caplog, number):
    monkeypatch.chdir(reference_data / "cases")
    with (reference_data / "cases/CASES.tsv").open(encoding="utf-8") as stream:
        case = list(csv.DictReader(stream, delimiter="\t"))[number]
    file, flags = case["file"], dict(re.findall(r"--(\S+) (\S+)", case["arguments"]))

    def read():
        if file.endswith(".toml"):
            return read_config(file)
        return read_traces(
            file, float(flags.get("pixel-size", 0)) or None, image=flags.get("image")
        )

    if file in REFUSED:
        with pytest.raises(InputError, match=REFUSED[file]):
            read()
    elif file.endswith(".toml"):
        assert read().groups["control"].files == ["absent/*.roi"]
    else:
        traces, right = read(), _RIGHT.match(case["right"])
        assert (len(traces), len(traces[0].points_um)) == (int(right[1]), int(right[2]))
        np.testing.assert_allclose(traces[0].points_um[0], np.float64(right.group(3, 4)), atol=1e-3)
        lengths = [arc_lengths(trace.points_um)[-1] for trace in traces]
        np.testing.assert_allclose(lengths, np.float64(right[5].split(",")), atol=0.005)
        assert WARNED[file] in caplog.text if file in WARNED else not caplog.text
        if "with no arguments" in case["right"]:
            np.testing.assert_array_equal(read_traces(file)[0].points_um, traces[0].points_um)
        drawn = [crop_around(t.points_um, t.image, t.plane) for t in traces if "image" in flags]
        for plane, backdrop in zip(PLANES.get(file, []), drawn, strict=file in PLANES):
            assert plane in backdrop.caption and np.ptp(backdrop.pixels) == 255
