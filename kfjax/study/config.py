"""The TOML config: groups of files, and the options that apply to them."""

from collections import ChainMap
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    ValidationError,
    field_serializer,
    model_validator,
)

from kfjax.errors import InputError
from kfjax.inference.settings import CANDIDATES, DEFAULT_METHODS, Method, StatedSettings
from kfjax.io.options import FirstEnd, PathLike, ReadOptions, StackKind, column_names
from kfjax.models.filament import PRESETS, Filament
from kfjax.results.cells import checked_pattern
from kfjax.results.units import Rigidity
from kfjax.study.config_file import read_toml
from kfjax.study.spelling import respelled, with_known_names

Positive = Annotated[float, Field(gt=0)]


class Options(StatedSettings):
    """What can be set for a whole run or for one group. Lengths are in µm, EI in pN·µm²."""

    models: Annotated[list[str], AfterValidator(lambda names: names or ["auto"])] = Field(["auto"])
    pixel_size: Positive | None = None
    pixel_size_by_folder: dict[str, Positive] = Field(default_factory=dict)
    unit: str | None = None
    columns: list[str | int] = Field(default_factory=list)
    first: FirstEnd | None = None
    poles: str | None = None
    junction: str | None = None
    needle: str | None = None
    needle_error: Positive | None = None
    rest_shape: str | None = None
    z_offset: float | None = None
    image: str | None = None
    series: int | None = Field(None, ge=1)
    stack: StackKind | None = None
    measure: Literal["clicks", "image"] = "clicks"
    channel: int | None = Field(None, ge=1)
    cell: Annotated[str | None, AfterValidator(checked_pattern)] = None
    frame_interval: Positive | None = None
    reference_frame: int | None = Field(None, ge=1)
    numbered_frames: bool = False
    confirm: bool | list[str] = False
    follow: bool = False
    constant_length: bool = False
    needle_channel: int | None = Field(None, ge=1)
    EI_relative_uncertainty: float = Field(0.0, ge=0, le=10)

    @field_serializer("filaments")
    def _whole(self, filaments: dict[str, Filament]) -> dict[str, Any]:
        """With the keys that were never set, as is the `kind` of a load made in Python."""
        return {name: filament.model_dump() for name, filament in filaments.items()}

    def overlaid(self, keys: Mapping[str, Any]) -> "Options":
        """With the keys of one fiber laid over them."""
        merged = _overlay(self.model_dump(exclude_unset=True), keys)
        return _validated(merged, "The options").options("")

    def candidates(self, name: str) -> tuple[str, ...]:
        """The models that a name among `models` stands for."""
        for model in (found := CANDIDATES.get(name, (name,))):
            self.find_model(model)
        return found

    @property
    def is_k_fiber(self) -> bool:
        """False where every chosen model is a composed filament."""
        return any(name not in self.filaments for name in self.models)

    def find_model(self, name: str) -> str | Filament:
        """A preset's name, or the composed filament of this name."""
        if name not in self.filaments and name not in PRESETS:
            choices = ", ".join([*CANDIDATES, *PRESETS, *self.filaments])
            raise InputError(
                f"There is no model {name!r}. Choose from {choices}, "
                f"or compose it under [filaments.{name}] in a config."
            )
        return self.filaments.get(name, name)

    def reading(self, file: Path, data_root: Path) -> ReadOptions:
        """How to read one file."""
        folder = file.absolute().parent.name
        sizes = (
            size for glob, size in self.pixel_size_by_folder.items() if fnmatchcase(folder, glob)
        )
        return ReadOptions(
            pixel_size=next(sizes, self.pixel_size),
            first=self.first,
            unit=self.unit,
            columns=column_names(self.columns),
            poles=self.poles,
            junction=self.junction,
            needle=self.needle,
            rest_shape=self.rest_shape,
            is_measured=self.measure == "image",
            image=self.image,
            series=self.series,
            stack=self.stack,
            frame_interval=self.frame_interval,
            root=data_root,
            is_k_fiber=self.is_k_fiber,
        )

    @property
    def stiffness(self) -> Rigidity | None:
        if self.EI is not None:
            return Rigidity(value=self.EI, relative_uncertainty=self.EI_relative_uncertainty)
        if self.EI_relative_uncertainty:
            raise InputError("An uncertainty of EI is given without an EI. Set `EI` in pN·µm².")
        return None


class Group(Options):
    files: list[str] = Field(min_length=1)

    @model_validator(mode="after")
    def _check_patterns(self) -> Self:
        if not all(self.files):
            raise ValueError("a pattern in `files` is empty")
        return self


class PoolOptions(BaseModel):
    """The defaults of `pool`."""

    reference: str | None = None
    parameter: list[str] = Field(default_factory=list)
    against: list[str] = Field(default_factory=list)
    paired: bool | None = None
    track_summary: Literal["first", "peak", "last"] = "first"


class Config(PoolOptions, Options):
    """A whole config. Its own options are the defaults of its groups."""

    seed: int = Field(0, ge=0)
    methods: list[Method] = Field(list(DEFAULT_METHODS), min_length=1)
    groups: dict[str, Group] = Field(default_factory=dict)
    sheet: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _suit_a_movie(cls, content: Any) -> Any:
        """Followed frames are many, so by default they get no best fits, and shorter chains."""
        if not isinstance(content, Mapping) or content.get("follow") is not True:
            return content
        nuts = content.get("nuts", {})
        is_usual = isinstance(nuts, Mapping) and "sampler" not in nuts
        lengths = {"nuts": {"warmup": 30, "draws": 500}} if is_usual else {}
        return _overlay({"methods": ["nuts"]} | lengths, content)

    def overridden(self, flags: Mapping[str, Any]) -> "Config":
        """This config with flags laid over its defaults and over every group."""
        given = {key: value for key, value in flags.items() if value is not None}
        merged = _overlay(self.model_dump(exclude_unset=True), given)
        options = {key: value for key, value in given.items() if key in Options.model_fields}
        groups = merged.get("groups", {})
        merged["groups"] = {name: _overlay(group, options) for name, group in groups.items()}
        return _validated(merged, "The options")

    def options(self, group: str) -> Options:
        """The options in force for a group; "" names files in no group."""
        keys = set(Options.model_fields)
        layers = [self, self.groups[group]] if group in self.groups else [self]
        merged: dict[str, Any] = {}
        for layer in layers:
            merged = _overlay(merged, layer.model_dump(include=keys, exclude_unset=True))
        return Options.model_validate(merged)


def read_config(source: PathLike | Mapping[str, Any] | None) -> Config:
    """Check a config given as a TOML file or as the same keys in a dict."""
    if source is None or isinstance(source, Mapping):
        return _validated(source or {}, "The config")
    return _validated(read_toml(Path(source)), str(source))


def _overlay(base: Mapping[str, Any], top: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key, one level deep: a prior is replaced whole."""
    merged = dict(base)
    if "pixel_size" in top:  # a nearer pixel size also beats the farther rules by folder
        merged.pop("pixel_size_by_folder", None)
    if top.get("first") and not top.get("poles"):  # and a nearer `first` beats farther poles
        merged.pop("poles", None)
    for key, value in top.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(key), Mapping)
        merged[key] = {**merged[key], **value} if both_tables else value
    return merged


def _validated(content: Mapping[str, Any], label: str) -> Config:
    try:
        content = respelled(content, Config)
        config = Config.model_validate(content)
        filaments = [own.filaments for own in (config, *config.groups.values())]
        return Config.model_validate(with_known_names(content, ChainMap(*filaments)))
    except ValidationError as error:
        problems = [
            f"`{'.'.join(map(str, problem['loc']))}`: "
            + (
                "unknown key; check its spelling and its section in docs/config.md"
                if problem["type"] == "extra_forbidden"
                else problem["msg"]
                .removeprefix("Value error, ")
                .removeprefix("Filament: ")
                .rstrip(".")
            )
            for problem in error.errors()
        ]
        raise InputError(f"{label}: {'; '.join(problems)}.") from error
