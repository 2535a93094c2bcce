"""What a sheet's rows say: each fiber's trace, its place in the study and its settings."""

import logging
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any
from unicodedata import normalize

from pydantic import BaseModel

from kfjax.errors import InputError
from kfjax.io.tabular.values import UNSTORED, is_number, parse_columns
from kfjax.io.units import folded
from kfjax.study.config import Config, Options
from kfjax.study.config_file import PATH_KEYS
from kfjax.study.sheet.table import Table, key_of, unit_of
from kfjax.traces.trace import Trace

LABELS = ("file", "curve", "name", "group", "cell", "track", "time_s", "exclude")
_ALIASES = {
    "model": "models",
    "ei_uncertainty": "EI_relative_uncertainty",
    "tracing_error": "noise.tracing_error_um",
    "pixel_size_um": "pixel_size",
    "frame_interval_s": "frame_interval",
}
_LENGTH, _TIME = (
    ("µm", "um", "micron", "microns", "µm/px", "um/px", "µm/pixel", "um/pixel"),
    ("s", "sec"),
)
# The spellings of the one unit that a heading or a cell may state.
_UNITS = {"time_s": _TIME, "frame_interval": _TIME, "EI": ("pN·µm²", "pN µm²", "pN*um^2", "pN um2")}
_UNITS |= dict.fromkeys(
    ("pixel_size", "needle_width", "z_offset", "noise.tracing_error_um"), _LENGTH
)
_KEPT = ("", "no", "false", "0", "0.0", "0,0")
_FALSE_IN_EXCEL = ("falsch", "faux", "falso", "onwaar", "falskt", "usann", "fałsz", "ложь")
_DECIMALS = (
    r"[+-]?(?:\d+{0}\d{{1,2}}|0{0}\d+|\d+{0}\d{{4,}})"  # such a mark cannot set off thousands
)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")

log = logging.getLogger("kfjax")


@dataclass(frozen=True, eq=False)
class SheetRow:
    """One fiber, or all the curves of a file. A label is "" where its cell is empty.

    Attributes:
        exclude: Why it is left out.
        options: The config's, with its own cells laid over them.
        columns: The user's own.
        stated: The keys that its cells give.
    """

    line: int
    file: Path
    options: Options
    curve: str = ""
    name: str = ""
    group: str = ""
    cell: str = ""
    track: str = ""
    exclude: str = ""
    time_s: float | None = None
    columns: dict[str, str] = field(default_factory=dict)
    stated: frozenset[str] = frozenset()

    def picks(self, names: Sequence[str], tracks: Mapping[str, str]) -> list[str]:
        """Which of its file's curves it means: by name, by track, or by number."""
        wanted, place = self.curve.casefold(), int(self.curve) if self.curve.isdecimal() else None
        if not wanted or (len(names) == 1 and place is None):
            return list(names)
        for spelling in (lambda name: curve_of(name, self.file), str, lambda n: tracks.get(n, "")):
            if found := [name for name in names if spelling(name).casefold() == wanted]:
                return found
        is_in_order = len(tracks) == len(names)  # those that failed are listed last
        return list(names[place - 1 : place]) if place and is_in_order else []

    def placed(self, trace: Trace) -> Trace:
        """The trace with the cell, the track and the time that this row states."""
        time_s = trace.time_s if self.time_s is None else self.time_s
        track = self.track or trace.track
        return replace(trace, cell=self.cell or trace.cell, track=track, time_s=time_s)


def curve_of(name: str, file: Path) -> str:
    """What tells a trace of this name from the others in its file, or "" if it is alone."""
    return name.removeprefix(file.stem).removeprefix("_")


@dataclass
class StudySheet:
    """The sound `rows` of a sheet, all that are `listed`, and a message for each bad cell."""

    path: Path
    rows: list[SheetRow] = field(default_factory=list)
    listed: list[SheetRow] = field(default_factory=list)
    problems: list[tuple[int, str]] = field(default_factory=list)

    def refuse(self, line: int, heading: str, why: str) -> None:
        self.problems.append((line, f"Row {line}, column {heading}: {why}"))

    def refuse_repeats(self, curves: Sequence[tuple[SheetRow, Trace]]) -> None:
        """A curve that stands twice in a group would count as two fibers."""
        first: dict[tuple, int] = {}
        for row, trace in curves:
            keys = {"file": (row.file.resolve(), trace.name, row.group), "name": (row.name,)}
            for heading, key in keys.items():
                if key != ("",) and (line := first.setdefault(key, row.line)) != row.line:
                    what = "curve. Delete one" if heading == "file" else "name. Change one"
                    self.refuse(row.line, heading, f"row {line} has the same {what}.")

    def check(self) -> None:
        if self.problems:
            listed = "\n".join(text for _, text in sorted(set(self.problems)))
            raise InputError(
                f"{self.path}: {len(set(self.problems))} cell(s) to correct.\n{listed}"
            )


def read_sheet(path: Path, config: Config, root: Path) -> StudySheet:
    """Paths in its cells start from `root`."""
    table, sheet = Table.read(path), StudySheet(path)
    headings = table.header.cells
    keys = dict(zip(headings, _keys(table, sheet), strict=True))
    mark = _decimal_mark(table)
    spellings: dict[str, dict[str, str]] = {heading: {} for heading in headings}
    for row in table.rows:
        if any(row.cells[len(headings) :]) and table.sheet.separator:
            why = "the row has more cells than there are headings. Put text with a separator in it"
            sheet.refuse(row.line, headings[-1], f"{why}, or a decimal comma, in quotation marks.")
            continue
        texts = {heading: row.cell(column) for column, heading in enumerate(headings) if heading}
        for heading in (heading for heading in texts if keys[heading] in ("group", "cell")):
            texts[heading] = _first_spelling(texts[heading], spellings[heading], path, row.line)
        before = len(sheet.problems)
        sheet.listed.append(_row(row.line, texts, keys, sheet, config, root, mark))
        if len(sheet.problems) == before:
            sheet.rows.append(sheet.listed[-1])
    return sheet


def warn_of_overruled(sheet: StudySheet, config: Config) -> None:
    """A drafted sheet fills in whole columns, and a flag for one of those would pass unheeded."""
    rows = [row for row in sheet.rows if not row.exclude]
    for key in sorted(config.model_fields_set & Options.model_fields.keys()):
        is_everywhere = all(key in row.stated for row in rows)
        if is_everywhere and any(getattr(row.options, key) != getattr(config, key) for row in rows):
            log.warning(
                f"{sheet.path}: every row has its own `{key}`, so the one that you gave for the "
                "whole run is not used. Change those cells, or empty them."
            )


def plain_rows(path: Path) -> list[dict[str, str]]:
    """Each row's cells by their keys, with decimal points and whole paths, for another sheet."""
    table, rows = Table.read(path), []
    keys = zip(_keys(table, StudySheet(path)), table.header.cells, strict=True)
    headings, mark = [key or heading for key, heading in keys], _decimal_mark(table)
    for row in table.rows:
        cells = {key: text for key, text in zip(headings, row.cells, strict=False) if key and text}
        for key, text in cells.items():
            if key == "file" or (key in PATH_KEYS and _path(text, path.parent).exists()):
                cells[key] = os.path.normpath(_path(text, path.parent.absolute()))
            elif key == "time_s" or key not in (*LABELS, "columns"):
                cells[key] = _own_value(text, mark)
        if cells.get("exclude", "").casefold() in (*_KEPT, *_FALSE_IN_EXCEL):
            cells.pop("exclude", None)
        rows.append(cells)
    return rows


def _first_spelling(label: str, earlier: dict[str, str], path: Path, line: int) -> str:
    """A slip of the shift key must not split a group, or part a pair."""
    first = earlier.setdefault(normalize("NFKC", label).casefold().rstrip("."), label)
    if first != label:
        log.warning(
            f"{path}, row {line}: {label!r} is taken as {first!r}. If they differ, rename one."
        )
    return first


def _config_keys() -> dict[str, str]:
    """By its spelling as a heading, each key that a fiber may set, such as "noise.model"."""
    keys = []
    for name, own in Options.model_fields.items():
        inner = type(own.default).model_fields if isinstance(own.default, BaseModel) else ()
        keys += [f"{name}.{key}" for key in inner] or [name]
    return {key.casefold(): key for key in keys} | _ALIASES | {label: label for label in LABELS}


def _keys(table: Table, sheet: StudySheet) -> Iterator[str]:
    """For each heading its label or config key, or "" for a column of the user's own."""
    known, seen = _config_keys(), set()
    for heading in table.header.cells:
        spelt = key_of(heading)
        key = "time_s" if spelt == "time" and unit_of(heading) == "s" else known.get(spelt, "")
        if spelt.startswith(("fix.", "fix_")):
            key = f"fix.{heading.strip()[4:]}"
        if unit_of(heading) and key in _UNITS and not _is_unit(unit_of(heading), key):
            sheet.refuse(table.header.line, heading, f"give it in {_UNITS[key][0]}.")
        if heading and (key or heading) in seen:
            sheet.refuse(table.header.line, heading, "it stands twice. Keep one.")
        seen.add(key or heading)
        if not key and spelt in Config.model_fields:
            log.warning(
                f"{table.path}: `{heading}` holds for a whole run, so its column sets nothing."
            )
        elif not key and (close := get_close_matches(spelt, known, 1, 0.8)):
            log.warning(
                f"{table.path}: the column `{heading}` is taken as your own, and sets nothing. "
                f"If you meant `{known[close[0]]}`, correct its heading."
            )
        yield key


def _row(
    line: int,
    texts: dict[str, str],
    keys: dict[str, str],
    sheet: StudySheet,
    config: Config,
    root: Path,
    mark: str,
) -> SheetRow:
    labels: dict[str, Any] = {keys[h]: text for h, text in texts.items() if keys[h] in LABELS}
    name_of = {key: heading for heading, key in keys.items()}
    reason = labels.pop("exclude", "")
    reason = "" if reason.casefold() in (*_KEPT, *_FALSE_IN_EXCEL) else reason
    file, time = _path(labels.pop("file"), root), labels.pop("time_s", "")
    columns = {h: _own_value(text, mark) for h, text in texts.items() if not keys[h]}
    options, time_s = config.options(labels.get("group", "")), None
    if labels.get("cell"):  # it beats the config's pattern
        options = options.model_copy(update={"cell": None})
    if reason and reason != UNSTORED:  # a fiber that is left out need not be sound, or even there
        return SheetRow(line, file, options, exclude=reason, columns=columns, **labels)
    if not texts[name_of["file"]]:
        sheet.refuse(line, name_of["file"], "it is empty. Name the trace, or delete the row.")
    elif not os.path.isfile(file):  # noqa: PTH113 (Path.is_file raises on an overlong name)
        why = f"there is no file {file}. Paths start from {root.absolute()}, or from --data-root."
        sheet.refuse(line, name_of["file"], why)
    for heading, text in texts.items():
        try:
            if text == UNSTORED:
                raise InputError("its formula has no stored value. Open and save it in Excel.")
            if keys[heading] == "time_s" and time:
                time_s = _number(text, "time_s", mark)
            elif text and keys[heading] and keys[heading] not in LABELS:
                options = _with_cell(options, keys[heading], text, root, mark)
        except InputError as error:
            sheet.refuse(line, heading, str(error))
    stated = frozenset(keys[heading] for heading, text in texts.items() if text) - {*LABELS}
    return SheetRow(line, file, options, time_s=time_s, columns=columns, stated=stated, **labels)


def _with_cell(options: Options, key: str, text: str, root: Path, mark: str) -> Options:
    """A cell holds no type, so the first reading that its key accepts is taken."""
    readings: list[Any] = [text, text.casefold(), re.split(r"[,;\s]+", text)]
    readings.append([word.casefold() for word in readings[-1]])
    if key in PATH_KEYS:
        path, is_pattern = _path(text, root), re.search(r"[{*?]", text)
        if not is_pattern and not os.path.exists(path):  # noqa: PTH110
            raise InputError(f"there is no file {path}. Correct the path, or empty the cell.")
        readings = [text.replace("\\", "/") if is_pattern else str(path.absolute())]
    elif key in _UNITS or (is_number(text) and key != "columns"):
        readings.insert(0, _number(text, key, mark))
        readings = readings[:1] if key in _UNITS else readings
    section, _, inner = key.partition(".")
    errors = []
    for value in readings:
        try:
            changed = options.overlaid({section: {inner: value} if inner else value})
            for model in changed.models if key == "models" else ():
                changed.candidates(model)
            return changed
        except InputError as error:
            errors.append(error)
    # A key of several types has a problem for each, after the name of that type.
    problems = re.split(r"(?:^.*?|; )`[^`]*`: ", str(errors[-1] if key == "models" else errors[0]))
    why = " or ".join(filter(None, problems)).replace(" or Input should be ", " or ")
    raise InputError(f"{text!r} will not do. {why}")


def _path(text: str, root: Path) -> Path:
    return root / text.strip('"').replace("\\", "/")  # Windows copies a path with its quotes


def _is_unit(text: str, key: str) -> bool:
    def letters(unit: str) -> str:
        return re.sub(r"[\s·*^.⋅]", "", folded(unit))

    return letters(text) in map(letters, _UNITS.get(key, ()))


def _number(text: str, key: str, mark: str) -> float:
    digits, unit = re.fullmatch(r"(.*?)\s*([^\W\d_](?<![eE]).*)?", text, re.DOTALL).groups()  # type: ignore[union-attr]
    if not is_number(digits) or (unit and not _is_unit(unit, key)):
        wanted = f" of {_UNITS[key][0]}" if key in _UNITS else ""
        raise InputError(f"{text!r} is not a number{wanted}. Write just that, or empty the cell.")
    if not mark and _AMBIGUOUS.fullmatch(digits):
        raise InputError(
            f"the mark in {digits} could set off decimals or thousands. Write it without a mark "
            "for thousands, or with another count of decimals."
        )
    return float(parse_columns([[(0, digits)], [(0, f"0{mark or '.'}5")]])[0][0])


def _own_value(text: str, mark: str) -> str:
    """As written, but for a decimal comma."""
    if "," in text and is_number(text):
        with suppress(InputError):
            return f"{_number(text, '', mark):.15g}"
    return text


def _decimal_mark(table: Table) -> str:
    """The mark that the sheet's plain cases show, or "" if they show none or both."""
    cells = [cell for row in table.rows for cell in row.cells]
    shown = [m for m in ".," if any(re.fullmatch(_DECIMALS.format(f"[{m}]"), c) for c in cells)]
    if not shown and table.sheet.separator == ",":
        return "."
    return shown[0] if len(shown) == 1 else ""
