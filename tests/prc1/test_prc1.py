import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import tifffile
from roifile import ROI_SUBTYPE, ROI_TYPE, ImagejRoi, roiwrite
from scipy import stats

from benchmarks import appendices
from kfjax import InputError
from kfjax.cli import main
from kfjax.prc1 import binding_states, read_spindle

COLUMNS = np.arange(120)
ENGAGED = 0.5 * np.exp(-(((COLUMNS - 55) / 10) ** 2)) * (abs(COLUMNS - 55) < 28)


def box(name, left, top, width=6, height=6, kind=ROI_TYPE.RECT):
    edges = {"left": left, "top": top, "right": left + width, "bottom": top + height}
    return ImagejRoi(roitype=kind, name=name, **edges)


def polygon(name, corners, subtype=ROI_SUBTYPE.UNDEFINED):
    roi = ImagejRoi.frompoints(corners, name=name)
    roi.subtype = subtype
    return roi


AXES = {
    "rectangle": box("axis", 10, 30, 100, 20),
    "line": ImagejRoi(
        roitype=ROI_TYPE.LINE, name="Axis", x1=10, y1=40, x2=109, y2=40, stroke_width=9
    ),
    "rotated": polygon(
        "axis", [[10, 30], [110, 30], [110, 50], [10, 50]], ROI_SUBTYPE.ROTATED_RECT
    ),
}


def write_image(folder, axis=AXES["rectangle"], name="cell"):
    """Free PRC1 40, 0.25 singly bound per tubulin, and a spindle over columns 15 to 104."""
    tubulin = np.zeros((80, 120))
    tubulin[30:50, 15:105] = 800.0 + 3.0 * COLUMNS[15:105]
    prc1 = (0.25 + ENGAGED) * tubulin
    prc1[10:] += 40.0
    prc1[60, 20] = prc1[69, 59] = 9000.0  # inside the oval's and the triangle's boxes, not them
    image = np.stack([tubulin + 110.0, prc1 + 100.0]).astype(np.float32)
    path = folder / f"{name}.tif"
    metadata = {"axes": "CYX", "unit": "um"}
    tifffile.imwrite(path, image, imagej=True, resolution=(10, 10), metadata=metadata)
    regions = [
        box("bg1", 0, 0),
        box("background-2", 50, 2),
        box("free1", 20, 60, 10, 10, ROI_TYPE.OVAL),
        polygon("free2", [[50, 60], [60, 60], [50, 70]]),
        box("polar1", 16, 35),
        box("parallel2", 97, 35),
    ]
    roiwrite(folder / f"{name}.zip", [*regions, axis])
    return path


def write_tables(folder, header="X,Y"):
    folder.mkdir()
    (folder / "prc1.csv").write_text(f"{header}\n0,400\n1,600\n2,141\n")
    (folder / "tub.csv").write_text(f"{header}\n0,1100\n1,1100\n2,101\n")
    means = {
        "prc1_bg": [100] * 3,
        "tub_bg": [100] * 3,
        "prc1_free": [140] * 3,
        "prc1_parallel": [340, 390, 440],
        "tub_parallel": [1100] * 3,
    }
    for stem, values in means.items():
        rows = "".join(f"{index + 1},45,{value}\n" for index, value in enumerate(values))
        (folder / f"{stem}.csv").write_text(f" ,Area,Mean\n{rows}")
    return folder


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["prc1", *map(str, arguments)])
    return stopped.value.code


def test_the_papers_spindles(reference_data):
    found = appendices.prc1()
    ratios, peaks = (
        [0.3389, 0.5810, 0.2431, 0.2487, 0.6267],
        [0.3935, 0.2647, 0.2070, 0.3686, 0.7274],
    )
    np.testing.assert_allclose(found.loc["singly_bound_per_tubulin"], ratios, atol=5e-5)
    np.testing.assert_allclose(found.loc["peak_engaged_per_tubulin"], peaks, atol=5e-5)


@pytest.mark.parametrize("axis", AXES)
def test_a_synthetic_image_gives_its_known_answer(tmp_path, axis):
    binding = binding_states(read_spindle(write_image(tmp_path, AXES[axis]), prc1_channel=2))
    expected = np.where((COLUMNS >= 15) & (COLUMNS < 105), ENGAGED, np.nan)[10:110]
    np.testing.assert_allclose(binding.profile.engaged_per_tubulin, expected, atol=1e-6)
    keys = ("free", "singly_bound_per_tubulin", "peak_position_um")
    assert [binding.summary[key] for key in keys] == pytest.approx([40.0, 0.25, 4.5])
    assert "10 of 100" in binding.warnings[0]


def test_a_slanted_axis_samples_along_itself(tmp_path):
    line = ImagejRoi(roitype=ROI_TYPE.LINE, name="axis", x1=50, y1=33, x2=38, y2=42, stroke_width=3)
    spindle = read_spindle(write_image(tmp_path, line), prc1_channel=2)
    np.testing.assert_allclose(spindle.tubulin, 910 + 3 * (50 - 0.8 * np.arange(16)))


def test_with_one_source_of_scatter_the_interval_is_students(tmp_path):
    profile = binding_states(read_spindle(write_tables(tmp_path / "a"), 0.1)).profile
    expected = stats.ttest_1samp(0.46 - np.array([0.2, 0.25, 0.3]), 0).confidence_interval(0.9)
    assert list(profile.loc[1, ["lower", "upper"]]) == pytest.approx(expected)
    assert profile.loc[2, ["engaged_per_tubulin", "lower", "upper"]].isna().all()


def test_intervals_cover_the_truth_with_three_regions():
    assert appendices.prc1_coverage((3,), 400)[3].between(0.87, 0.99).all()


def test_one_region_gives_an_estimate_but_no_interval(tmp_path):
    spindle = read_spindle(write_tables(tmp_path / "a"), 0.1)
    binding = binding_states(replace(spindle, prc1_free=[140.0]))
    assert binding.summary["peak_engaged_per_tubulin"] == pytest.approx(0.21)
    assert binding.profile.lower.isna().all()
    assert "one region" in binding.warnings[0]
    with pytest.raises(InputError, match="near the background"):
        binding_states(replace(spindle, tubulin_polar=[1100.0, 1100.0, 101.0]))


def test_a_calibrated_profile_is_not_scaled_twice(tmp_path):
    folder = write_tables(tmp_path / "a", "Distance_(microns),Gray_Value")
    assert list(read_spindle(folder).position_um) == [0, 1, 2]
    with pytest.raises(InputError, match="already in um"):
        read_spindle(folder, 0.1)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("tub.csv", "X,Y\n0,900\n1,900\n", "different positions"),
        ("tub_bg.csv", "Area,Max\n4,5\n", "no column Mean"),
        ("tub_parallel.csv", "Area,Mean\n4,900\n", "differ in length"),
        ("prc1.csv", "X,Y\n0,400\n1,\n2,141\n", "row 2 lacks"),
    ],
)
def test_unusable_tables_name_the_cause(tmp_path, name, text, cause):
    folder = write_tables(tmp_path / "a")
    (folder / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        binding_states(read_spindle(folder, 0.1))


@pytest.mark.parametrize(
    ("axis", "channel", "cause"),
    [
        (AXES["line"], None, "--prc1-channel"),
        (box("axis", 60, 30, 100, 20), 2, "outside the image"),
        (box("0040-0060", 10, 30), 2, "starts with axis"),
        (box("axis", 10, 30, kind=ROI_TYPE.OVAL), 2, "cannot be the axis"),
    ],
)
def test_unusable_images_name_the_cause(tmp_path, axis, channel, cause):
    with pytest.raises(InputError, match=cause):
        read_spindle(write_image(tmp_path, axis), prc1_channel=channel)


def test_the_command_saves_the_good_spindles_and_keeps_names_as_text(tmp_path, capsys):
    write_tables(tmp_path / "=$x_{$")
    (write_tables(tmp_path / "broken") / "tub_bg.csv").unlink()
    write_image(tmp_path)
    for _ in range(2):  # the results are not taken for a spindle the second time
        assert (
            run(tmp_path, "--out", tmp_path / "out", "--pixel-size", 0.1, "--prc1-channel", 2) == 1
        )
    assert "tub_bg.csv is missing" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "out/prc1.csv")
    assert list(table)[:5] == ["spindle", "position_um", "engaged_per_tubulin", "lower", "upper"]
    peaks = table.groupby("spindle").engaged_per_tubulin.max().to_dict()
    assert peaks == pytest.approx({"'=$x_{$": 0.21, "cell": 0.5})
    assert "=$x_{$" in (tmp_path / "out/prc1.svg").read_text()


def test_the_command_never_overwrites_its_input(tmp_path):
    folder = write_tables(tmp_path / "a")
    assert run(folder, "--out", folder, "--pixel-size", 0.1) == 2
    assert (folder / "prc1.csv").read_text().startswith("X,Y")


def test_no_jax_is_imported():
    code = (
        "import sys, kfjax.prc1, kfjax.report.prc1_plot, kfjax.results.files, kfjax.traces.measures"
    )
    subprocess.run([sys.executable, "-c", f"{code}; assert 'jax' not in sys.modules"], check=True)
