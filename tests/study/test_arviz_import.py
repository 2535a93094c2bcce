"""ArviZ 0.23 writes to the user's cache folder on import."""

import os
import subprocess
import sys
from pathlib import Path

FIT = """
import os
import kfjax
from tests.study.fakes import arch

trace = kfjax.Trace("a", arch(count=10))
fiber = kfjax.fit(trace, "native", methods="nuts", progress=False)[0]
assert fiber.fit().status != "failed", fiber.fit().message
before = dict(os.environ)
print(float(fiber.to_arviz().posterior["F_x"].median()) / fiber.fit().estimates["F_x"].estimate)
assert dict(os.environ) == before
"""

IMPORT = """
import platformdirs
from kfjax.results.arviz_import import import_arviz

usual = platformdirs.user_cache_dir
assert import_arviz().summary and platformdirs.user_cache_dir is usual
"""


def python(script, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[2],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done


def test_a_posterior_reaches_arviz_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    ratio = python(FIT, XDG_CACHE_HOME=tmp_path / "file/cache").stdout
    assert abs(float(ratio) - 1) < 2**-16  # draws are stored with 16 bits


def test_processes_share_no_stamp_file_and_leave_none(tmp_path):
    import matplotlib

    fonts = matplotlib.get_cachedir()
    done = python(IMPORT, XDG_CACHE_HOME=tmp_path, TMPDIR=tmp_path, MPLCONFIGDIR=fonts)
    assert "refactor" not in done.stderr
    assert not list(tmp_path.iterdir())
