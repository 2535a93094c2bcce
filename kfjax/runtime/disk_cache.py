"""Compiled programs on disk, so that a second run neither traces nor compiles.

JAX's own cache is a global setting, is not written atomically, and still traces. Here a file is
named by all that decides its code, appears whole or not at all, and carries a checksum. Nothing
that goes wrong with it costs more than a compilation.
"""

import hashlib
import logging
import os
import pickle
import platform
import tempfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

import jax
from filelock import FileLock
from jax.experimental import serialize_executable
from jax.stages import Compiled
from platformdirs import user_cache_path

_LIBRARIES = "jax jaxlib numpyro optax numpy scipy"
_JAX_SETTINGS = (
    *("jax_default_matmul_precision", "jax_default_prng_impl", "jax_threefry_partitionable"),
    "jax_disable_most_optimizations",
)
_CPU_FIELDS = ("model name", "flags", "Features", "CPU implementer", "CPU part")
_SUFFIX = ".kfjax-program"
_MOST_BYTES = 500 * 2**20
_CHECKSUM_BYTES = 32
_LONGEST_WAIT_SECONDS = 120.0  # for another process that is compiling the same program

log = logging.getLogger("kfjax")


def _source_digest() -> str:
    digest = hashlib.sha256()
    for package in ("mechanics", "runtime", "samplers", "models", "inference"):
        for path in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


_SOURCE = _source_digest()  # on import, as the files may change under a running process


def load_or_compile(
    description: str, devices: list[jax.Device], compile_it: Callable[[], Compiled]
) -> Compiled:
    """The stored program, or else a new one. Of several processes, only one compiles it."""
    if (path := path_for(description, devices)) is None:
        return compile_it()
    if stored := read(path, devices):
        return stored
    with ExitStack() as turn:
        with suppress(OSError, NotImplementedError):  # a timeout, or a disk that has no locks
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            turn.enter_context(FileLock(f"{path}.lock", timeout=_LONGEST_WAIT_SECONDS))
            turn.callback(_remove_quietly, Path(f"{path}.lock"))
        if stored := read(path, devices):
            return stored
        compiled = compile_it()
        write(path, compiled)
        return compiled


def _remove_quietly(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def path_for(description: str, devices: list[jax.Device]) -> Path | None:
    """Where the described program is kept, or None if the cache is turned off."""
    chosen = os.environ.get("KFJAX_CACHE_DIR", "")
    if chosen.lower() == "off":
        return None
    key = [
        description,
        _installation(),
        [(device.id, device.device_kind, device.client.platform_version) for device in devices],
        [getattr(jax.config, name, None) for name in _JAX_SETTINGS],
        os.environ.get("XLA_FLAGS"),
    ]
    folder = Path(os.path.expanduser(chosen)) if chosen else user_cache_path("kfjax")  # noqa: PTH111
    return folder / (hashlib.sha256(repr(key).encode()).hexdigest() + _SUFFIX)


def read(path: Path, devices: list[jax.Device]) -> Compiled | None:
    """The stored program, or None if there is no sound one."""
    try:
        with path.open("rb") as stream:
            if not _is_private(os.fstat(stream.fileno())):
                return None
            checksum, content = stream.read(_CHECKSUM_BYTES), stream.read()
        if checksum != _checksum(path, content):
            return None
        code, inputs, outputs = pickle.loads(zlib.decompress(content))
        program = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=devices
        )
    except Exception as error:
        log.debug(f"{path}: not loaded ({error})")
        return None
    with suppress(OSError):
        os.utime(path)  # the least recently used go first
    return program


def write(path: Path, program: Compiled) -> None:
    """Store a program if that can be done."""
    settings = jax.config.values
    if settings["jax_compilation_cache_dir"] and settings["jax_enable_compilation_cache"]:
        return  # it may have come from JAX's cache, and XLA cannot store a loaded program again
    try:
        content = zlib.compress(pickle.dumps(serialize_executable.serialize(program)), 1)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        descriptor, scratch = tempfile.mkstemp(f"{_SUFFIX}.part", dir=path.parent)
        try:
            with os.fdopen(descriptor, "wb") as stream:
                stream.write(_checksum(path, content) + content)
            Path(scratch).replace(path)
        finally:
            Path(scratch).unlink(missing_ok=True)
        _prune(path.parent)
    except Exception as error:
        log.debug(f"{path}: not stored ({error})")


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _is_private(status: os.stat_result) -> bool:
    """A program is code, so one that somebody else could have written is never loaded."""
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _prune(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}*")]
    total = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        total += status.st_size
        if total > _MOST_BYTES:
            path.unlink(missing_ok=True)


@cache
def _installation() -> list[str]:
    cpu = [platform.machine(), platform.system()]
    try:
        first = Path("/proc/cpuinfo").read_text().split("\n\n")[0]
        cpu += [line for line in first.splitlines() if line.startswith(_CPU_FIELDS)]
    except OSError:  # the model may be vague here, so machines do not share programs
        cpu += [platform.processor(), platform.node()]
    return [_SOURCE, platform.python_version(), *cpu, *map(version, _LIBRARIES.split())]
