"""Set up kfjax in .venv, then run its tests or one of its commands.

python3 run.py demo      Any kfjax command and its arguments
python3 run.py gui       The window: napari, with kfjax's panel
python3 run.py test      The tests; further arguments go to pytest
python3 run.py lint      Style, types and import layers
"""

import hashlib
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / os.environ.get("KFJAX_VENV", ".venv")
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")
PYTHON = BIN / "python"
LINTERS = (["ruff", "check"], ["ruff", "format", "--check"], ["mypy", "kfjax"], ["lint-imports"])
INTEL_MAC = (
    "kfjax cannot run on a Mac with an Intel processor, because JAX, the library that it computes "
    "with, is no longer made for them. Use a Mac with Apple silicon (M1 or later), Linux or "
    "Windows. If this Mac has Apple silicon, this Python is one for Intel: install Python from "
    "python.org, and run this command with that."
)


def set_up(extra: str) -> None:
    """Install the project with an extra, unless this pyproject.toml is installed that way."""
    state = hashlib.sha256(bytes(ROOT) + (ROOT / "pyproject.toml").read_bytes()).hexdigest()
    stamp = VENV / f"installed-{extra or 'core'}"
    if stamp.exists() and stamp.read_text() == state:
        return
    print(f"Installing kfjax into {VENV}. This happens once.", file=sys.stderr)
    target = f".[{extra}]" if extra else "."
    steps = [[PYTHON, "-m", "pip", "install", "-q", "--disable-pip-version-check", "-e", target]]
    if not any(BIN.glob("pip*")):
        steps.insert(0, [sys.executable, "-m", "venv", VENV])
    for step in steps:
        if subprocess.call(step, cwd=ROOT, stdout=sys.stderr):
            sys.exit("The set-up failed; the cause is above. Mend it and run this command again.")
    stamp.write_text(state)


def main(arguments: list) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036 (this script is what an older Python meets first)
        sys.exit("kfjax needs Python 3.11 or later.")
    if not arguments:
        sys.exit(__doc__)
    if (platform.system(), platform.machine()) == ("Darwin", "x86_64"):
        sys.exit(INTEL_MAC)
    if arguments[0] == "test":
        set_up("test")
        pytest = [PYTHON, "-m", "pytest", "-n", "2", "--dist", "loadfile"]
        return subprocess.call([*pytest, *arguments[1:]], cwd=ROOT)
    if arguments[0] == "lint":
        set_up("dev")
        return max(abs(subprocess.call([BIN / tool, *rest], cwd=ROOT)) for tool, *rest in LINTERS)
    set_up("napari" if arguments[0] == "gui" else "")
    command = [str(PYTHON), "-m", "kfjax", *arguments]
    if os.name == "posix":
        os.execv(PYTHON, command)
    signal.signal(signal.SIGINT, lambda *_: None)  # kfjax gets the Ctrl-C too, and answers it
    return subprocess.call(command)


if __name__ == "__main__":
    try:
        sys.exit(main(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(130)
