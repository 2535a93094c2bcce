"""Flags that several commands share."""

import inspect
from collections.abc import Callable
from enum import StrEnum
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from kfjax.errors import InputError

End = StrEnum("End", "pole kinetochore start end")
StackKind = StrEnum("StackKind", "frames slices")
Measure = StrEnum("Measure", "clicks image")

PixelSize = Annotated[
    float | None, Option(metavar="UM", help="µm per unit of the file; 1 for a file in µm.")
]
Workers = Annotated[
    int | None,
    Option(min=1, metavar="N", help="Processes to use; for a batch, by default every core."),
]


def flag(kind: Any, metavar: str | None, help: str, **settings: Any) -> Any:
    return Annotated[
        kind | None, Option(metavar=metavar, help=help, case_sensitive=False, **settings)
    ]


def switch(name: str, help: str) -> Any:
    """An option that takes no value, so that --help names none."""
    return Option(name, metavar="", help=help)


# The flags that change what is read, which `fit` and `inspect` share. Each is the argument of
# `kfjax.fit` of the same name.
READING = {
    "sheet": flag(Path, "FILE", "A study's sheet, with a row for each fiber."),
    "config": flag(Path, "FILE.toml", "Groups and settings. Flags override it."),
    "data_root": flag(Path, "DIR", "The folder that the paths of a config or sheet start from."),
    "pixel_size": PixelSize,
    "first": flag(
        End, None, "Where the tracing starts; by default the pole, or a filament's start."
    ),
    "poles": flag(str, "FILE", "Pole positions, which decide the pole end. {stem} is filled in."),
    "junction": flag(str, "FILE", "Bridging-fiber junctions, for the model native-junction."),
    "needle": flag(str, "FILE", "Marks of the needle's contact or centre. {stem} is filled in."),
    "needle_error": flag(float, "UM", "The error of those marks; by default 0.15."),
    "rest_shape": flag(str, "FILE", "The fiber traced without its loads. {stem} is filled in."),
    "z_offset": flag(float, "UM", "The kinetochore's height above the pole."),
    "image": flag(str, "FILE", "The traced image, or a pattern for one file a frame."),
    "series": flag(int, "N", "Which of the file's several images was traced, from 1.", min=1),
    "stack": flag(StackKind, None, "What the planes of a plain stack are, where that is in doubt."),
    "measure": flag(
        Measure, None, "Fit the clicks (the default), or the centre line in the image."
    ),
    "channel": flag(int, "N", "The channel to measure; red, green and blue are 1, 2 and 3.", min=1),
    "unit": flag(str, "px|nm|um", "The files' unit, in place of what they state."),
    "columns": flag(str, "X,Y[,FIBER]", "A table's columns, by heading or by number from 1."),
    "frame_interval": flag(float, "SECONDS", "Between frames; by default the image's own."),
    "follow": Annotated[
        bool | None, switch("--follow", "Follow each traced fiber through its movie.")
    ],
    "constant_length": Annotated[
        bool | None, switch("--constant-length", "A followed filament does not grow.")
    ],
    "confirm": flag(list[str], "NAME", "Vouch for this fiber's trace; '*' for all. Repeatable."),
    "needle_channel": flag(int, "N", "The channel in which to find the needle.", min=1),
    "numbered_frames": Annotated[
        bool | None,
        switch("--numbered-frames", "Take k_t01.csv, k_t02.csv... as a movie's frames."),
    ],
}


_EVERYDAY = {  # which --help shows first
    *("sheet", "pixel_size", "ei", "first", "image", "measure", "model"),
    *("follow", "needle_channel", "confirm"),
}


def with_flags(flags: dict[str, Any]) -> Callable[[Callable], Callable]:
    """Add flags to a command, whose `**given` then holds those that the user gave."""

    def decorate(command: Callable) -> Callable:
        @wraps(command)
        def run(**arguments: Any) -> None:
            plain = {k: v.value if isinstance(v, StrEnum) else v for k, v in arguments.items()}
            command(**{k: v for k, v in plain.items() if k not in flags or v not in (None, [])})

        for name in flags.keys() - _EVERYDAY:
            flags[name].__metadata__[0].rich_help_panel = "More options"
        *own, _ = inspect.signature(command).parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        own += [inspect.Parameter(n, kind, default=None, annotation=a) for n, a in flags.items()]
        vars(run)["__signature__"] = inspect.Signature(own)
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in own}
        return run

    return decorate


def assignments(flag: str, texts: list[str] | None, with_units: bool = False) -> dict[str, Any]:
    """Read the NAME=VALUE arguments of a repeated flag. A value with a unit stays text."""
    values: dict[str, float | str] = {}
    for text in texts or ():
        name, _, number = (part.strip() for part in text.partition("="))
        try:
            value: float | str = float(number)
        except ValueError:
            if not (with_units and any(map(str.isdigit, number))):
                raise InputError(f"{flag} {text}: write NAME=VALUE, such as M_p=0.2.") from None
            value = number
        if name in values:
            raise InputError(f"{flag} gives {name} twice. Keep one value.")
        values[name] = value
    return values
