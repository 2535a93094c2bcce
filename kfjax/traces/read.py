"""From files and folders to traces."""

import logging
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from kfjax.errors import InputError
from kfjax.traces.names import with_unique_names
from kfjax.traces.options import PathLike, ReadOptions, anchored, column_names
from kfjax.traces.reading import FileReading, read_file
from kfjax.traces.search import Found, companions, search
from kfjax.traces.trace import End, Trace

__all__ = ["PathLike", "list_passed_over", "read_files", "read_traces"]

_LISTED = 10

log = logging.getLogger("kfjax")


def read_traces(
    paths: PathLike | Iterable[PathLike],
    pixel_size: float | None = None,
    first: End | None = None,
    *,
    poles: PathLike | None = None,
    junction: PathLike | None = None,
    image: PathLike | None = None,
    unit: str | None = None,
    columns: str | Iterable[str | int] | None = None,
) -> list[Trace]:
    """Read traced fibers, each under a name of its own. docs/formats.md lists the formats.

    Args:
        paths: Files, or folders to search.
        pixel_size: µm per unit of the files, so 1 for files in µm. It is not applied to a file
            that states a unit of length.
        first: The end at which the tracing started; by default the pole.
        poles: A file of pole positions, which then decide `first`.
        junction: A file of bridging-fiber junctions.
        image: The TIFF that was traced, for its calibration and for the report. These three may
            be patterns, such as "{stem}_poles.csv", for a file beside each trace.
        unit: The unit of the files' numbers ("px", "nm", "um"), in place of what they state.
        columns: A table's x and y columns, then any that tell its curves apart, by heading or by
            number from 1.

    Raises:
        InputError: If any file or curve is unusable.
    """
    options = ReadOptions(
        *(pixel_size, first, unit, column_names(columns)),
        *(anchored(poles), anchored(junction), anchored(image)),
    )
    found = search([paths] if isinstance(paths, str | os.PathLike) else paths)
    files = read_files([(file, options) for file in found.files])
    list_passed_over(found.passed_over + [file.passed_over for file in files])
    for file in files:
        for _, message in file.failures:
            raise InputError(message)
    return with_unique_names([reading.trace for file in files for reading in file.readings])


def read_files(files: Sequence[tuple[Found, ReadOptions]]) -> list[FileReading]:
    """Read each file that is not another's landmarks or image.

    Raises:
        InputError: If every file is passed over.
    """
    landmarks = {
        file.resolve()
        for found, options in files
        for pattern in filter(None, (options.poles, options.junction))
        for file in companions(found.path, pattern, options.root)
    }
    read: dict[Path, FileReading] = {}
    images: set[Path] = set()
    # Images go last, since the lines stored in one count only where no other file traces it.
    for found, options in sorted(files, key=lambda file: file[0].is_image):
        if found.path.resolve() in landmarks:
            result = FileReading(passed_over=f"{found.path}: landmarks.")
        elif found.path.resolve() in images:
            result = FileReading(passed_over=f"{found.path}: the image of another file.")
        else:
            result = read_file(found, options)
        if not result.passed_over:
            named = companions(found.path, options.image, options.root) if options.image else []
            images |= {image.resolve() for image in (*named, found.image) if image}
        read[found.path] = result
    results = [read[found.path] for found, _ in files]
    if results and all(result.passed_over for result in results):
        raise InputError(f"Found no trace in {len(results)} file(s). {results[0].passed_over}")
    return results


def list_passed_over(reasons: Iterable[str], limit: int | None = _LISTED) -> None:
    """Log the files that were not read as traces, each with its reason."""
    listed = sorted(filter(None, reasons))
    for reason in listed[:limit]:
        log.info(f"Passed over {reason}")
    if limit is not None and len(listed) > limit:
        log.info(f"Passed over {len(listed) - limit} more files; kfjax inspect lists them all.")
