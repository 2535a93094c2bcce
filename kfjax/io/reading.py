"""What came of reading a file: its traces, how each was read, and what could not be used."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path

from kfjax.io.scale import FileScale
from kfjax.traces.trace import Trace


@dataclass(frozen=True)
class Reading:
    """A trace, its file's format, and what decided its scale and its pole end."""

    trace: Trace
    format: str
    scale: FileScale
    first_source: str


@dataclass
class FileReading:
    """One file's outcome.

    Attributes:
        failures: The name and message of each fiber, or of the whole file, that is unusable.
        passed_over: Why a file that was found in a folder is no trace, or "".
        unoriented: By fiber, why the poles do not tell its pole end.
        landmarks: The files of poles, junctions, needles and rest shapes that were used.
    """

    readings: list[Reading] = field(default_factory=list)
    failures: list[tuple[str, str]] = field(default_factory=list)
    passed_over: str = ""
    unoriented: dict[str, str] = field(default_factory=dict)
    landmarks: list[Path] = field(default_factory=list)

    @property
    def traces(self) -> list[Trace]:
        return [reading.trace for reading in self.readings]

    def replace_traces(self, traces: Iterable[Trace]) -> None:
        pairs = zip(self.readings, traces, strict=True)
        self.readings = [replace(reading, trace=trace) for reading, trace in pairs]
