"""The one definition of the settings, for Python, the command, config files and sample sheets."""

import re
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import cache
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin
from unicodedata import normalize

from pydantic import BaseModel, ConfigDict, Field, ValidationError, ValidationInfo, field_validator

from lisa_stages.common.calibration import parse_pixel_size
from lisa_stages.common.typed_numbers import parse_number
from lisa_stages.errors import LisaError
from lisa_stages.settings.lattices import lattices_text
from lisa_stages.settings.moire_cells import parse_moire_cells
from lisa_stages.settings.phases import parse_lender, parse_paths, parse_standard
from lisa_stages.settings.references import HOW_TO_GIVE, parse_reference
from lisa_stages.settings.rough_cell import parse_rough_cell
from lisa_stages.settings.sites import sites_text
from lisa_stages.settings.template import parse_like


def _setting(default: Any, stage: str, description: str, method: str = "", **limits: Any) -> Any:
    """A setting that `stage` is the first to read, in one `method` or both."""
    extra: dict[str, Any] = {"stage": stage, **({"method": method} if method else {})}
    return Field(default, description=description, json_schema_extra=extra, **limits)


def _published(default: Any, stage: str, description: str, **limits: Any) -> Any:
    return _setting(default, stage, f"Published method: {description}", "published", **limits)


class Settings(BaseModel):
    """What can differ from one image to the next."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, coerce_numbers_to_str=True
    )

    method: Literal["robust", "published"] = _setting(
        "robust", "preprocess", "The grey-level method, or LISA as He & Kang print it."
    )
    polarity: Literal["auto", "bright", "dark"] = _setting(
        "auto",
        "preprocess",
        "Whether particles are brighter or darker than their surroundings. `auto` takes dark only "
        "where that is clearly better, and never with the published method.",
    )
    frame: int | None = _setting(None, "preprocess", "The frame of a stack, from 0.", ge=0)
    sum_frames: bool = _setting(
        False, "preprocess", "Sum a stack's frames into one sample, unless `frame` picks one."
    )
    align_frames: bool = _setting(
        True, "preprocess", "Undo the drift between a stack's frames before summing them."
    )
    dataset: str | None = _setting(None, "preprocess", "The image to use in a file of several.")
    crop: tuple[int, int, int, int] | None = _setting(
        None, "preprocess", "The part to use, as left,top,width,height in pixels."
    )
    mask: str | Any | None = _setting(
        None, "preprocess", "An image file of the same size, non-zero where pixels are to be used."
    )
    pixel_size: str | None = _setting(
        None,
        "preprocess",
        "A pixel's size, such as '0.02 nm' or '0.2 x 0.25 Å'. Overrides the file's.",
    )
    cell: str | None = _setting(
        None,
        "correction",
        "A rough cell to try and to prefer, good to about 5%: '14 px', '0.39 nm' or "
        "'27.5 x 54 px, 80 deg'. It is used only where the image bears it out.",
        "robust",
    )
    lattices: str | None = _setting(
        None,
        "preprocess",
        "The crystals to fit, and no others, good to 2% and with ; between them: b1x,b1y,b2x,b2y "
        "in pixels, 'peaks 0.08,0,0,0.05' in cycles a pixel, or '0.39 x 0.55 nm, 90 deg'.",
    )
    sites: str | None = _setting(
        None,
        "preprocess",
        "The number of layers in every crystal, or their places, as '(0, 0) (1/2, 1/2)'. With ; "
        "between them, those in each of `lattices`.",
    )
    like: str | dict[str, Any] | None = _setting(
        None, "preprocess", "A sample whose crystals and sites this one has too."
    )
    max_rounds: int = _setting(8, "subtraction", "The most rounds that a sample gets.", ge=1)
    phases: tuple[str, ...] | None = _setting(
        None, "phases", "CIF files, or folders of them, from which to name each crystal's phase."
    )
    match_by: Literal["auto", "lengths"] = _setting(
        "auto", "phases", "Match phases by their columns too where that holds, or by lengths alone."
    )
    standard: str | None = _setting(
        None,
        "phases",
        "The phase and axis that the image is known to show, such as 'SrTiO3 [001]'. It gives the "
        "pixel size, and the scan's stretch and shear.",
    )
    calibrate_from: str | dict[str, Any] | None = _setting(
        None, "phases", "A sample with a `standard`, whose correction this one takes."
    )
    moire_of: str | None = _setting(
        None,
        "analysis",
        "The atoms' cell, where only their moiré is resolved: '0.246 nm', '0.246 nm on 0.2504 nm' "
        "or '0.315 nm, poisson 0.25'.",
    )
    strain_reference: str | None = _setting(
        None,
        "pages",
        "What the report measures strain from: a cell such as '0.3905 nm', 'crystal 0', 'bulk', "
        "or left,top,width,height in pixels. By default, each crystal's mean lattice.",
    )

    particle_sigma: float = _published(
        1.35, "preprocess", "σ of the Gaussian particles, in pixels.", gt=0
    )
    components: int = _published(
        6, "peaks", "J, the spectrum's components above the threshold.", ge=2
    )
    gamma: float = _published(10.0, "candidates", "γ, over-fit's weight.", ge=0)
    epsilon: float = _published(1e-8, "candidates", "ε in the energy.", gt=0)
    corrections: int = _published(10, "correction", "K, correction steps.", ge=0)
    stop_mean: float = _published(0.01, "subtraction", "stop below this mean residual.", ge=0)

    @field_validator("*", mode="before")
    @classmethod
    def _read_as_typed(cls, value: Any, info: ValidationInfo) -> Any:
        """Accept choices in any case and numbers with a decimal comma."""
        kind = cls.model_fields[str(info.field_name)].annotation
        if kind in (int, int | None, float):
            return _number(value)
        if isinstance(value, str) and (kind is bool or get_origin(kind) is Literal):
            return normalize("NFKC", value).strip().lower()
        # Snakemake's --config hands over `out=2024` as a number.
        return str(value) if kind in (Path, Path | None) and isinstance(value, int) else value

    @field_validator("crop", mode="before")
    @classmethod
    def _read_crop(cls, value: Any) -> Any:
        if value is None:
            return None
        text = " ".join(map(str, value)) if isinstance(value, tuple | list) else str(value)
        parts = re.split(r"[\s,;]+", text.strip(" ()[]"))
        if len(parts) != 4 or not all(map(str.isdecimal, parts)) or 0 in map(int, parts[2:]):
            raise ValueError("give left,top,width,height in whole pixels, such as 0,0,512,480")
        return tuple(map(int, parts))

    @field_validator("strain_reference", mode="before")
    @classmethod
    def _read_reference(cls, value: Any) -> str | None:
        try:
            return None if value is None else str(parse_reference(value))
        except LisaError:
            raise ValueError(HOW_TO_GIVE) from None

    @field_validator("cell", mode="before")
    @classmethod
    def _check_cell(cls, value: Any) -> str | None:
        if value is None:
            return None
        text = " ".join(normalize("NFKC", str(value)).replace("X", "x").replace("*", "x").split())
        parse_rough_cell(text)
        return text

    @field_validator("lattices", "sites", "like", mode="before")
    @classmethod
    def _read_told(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return None
        if info.data.get("method") == "published":
            raise ValueError("the published method cannot be told; leave out one of the two")
        if info.field_name == "sites":
            lattices = info.data.get("lattices")
            return sites_text(value, lattices.count(";") + 1 if lattices else None)
        return lattices_text(value) if info.field_name == "lattices" else parse_like(value)

    @field_validator("phases", "standard", "calibrate_from", mode="before")
    @classmethod
    def _read_phases(cls, value: Any, info: ValidationInfo) -> Any:
        if value is None:
            return None
        if info.field_name == "standard":
            return str(parse_standard(str(value)))
        return parse_paths(value) if info.field_name == "phases" else parse_lender(value)

    @field_validator("mask", mode="before")
    @classmethod
    def _read_mask(cls, value: Any) -> Any:
        return str(value).strip() if isinstance(value, str | Path | int) else value

    @field_validator("moire_of")
    @classmethod
    def _check_moire_of(cls, value: str | None) -> str | None:
        if value is None:
            return None
        text = " ".join(normalize("NFKC", value).split())
        parse_moire_cells(text)
        return text

    @field_validator("pixel_size")
    @classmethod
    def _check_pixel_size(cls, value: str | None) -> str | None:
        if value is None:
            return None
        parse_pixel_size(value)
        return " ".join(value.split())


class RunSettings(Settings):
    """A pipeline run: where its images are, how it stores them, and their default settings."""

    inputs: list[Path] = Field([], description="Image files, and folders to search for them.")
    samples: Path | None = Field(None, description="A sample sheet, as TSV or CSV.")
    out: Path = Field(Path("results"), description="The folder for results.")
    store: Literal["hdf5", "zarr"] = Field("hdf5", description="The format of stages' outputs.")
    batch_size: int | None = Field(
        None,
        description="The samples that a job takes. By default up to 100, or 1,000 in a very large "
        "run; fewer for large images, and spread over the cores.",
        ge=1,
    )
    keep: Literal["all", "small"] = Field(
        "all",
        description="Keep all stores whole, or drop their images, spectra and particles.",
    )
    report: bool = Field(True, description="Write the HTML report.")

    @field_validator("inputs", mode="before")
    @classmethod
    def _read_paths(cls, value: Any) -> list[Any]:
        paths = value if isinstance(value, list | tuple) else [value]
        return [path for path in paths if not _is_blank(path)]

    def per_image(self) -> Settings:
        return Settings(**self.model_dump(include=set(Settings.model_fields)))


@cache
def first_readers(method: str) -> dict[str, str]:
    """The settings that apply to a method, each with the stage that first reads it."""
    extras: dict[str, Any] = {
        name: field.json_schema_extra for name, field in Settings.model_fields.items()
    }
    return {name: it["stage"] for name, it in extras.items() if it.get("method", method) == method}


def parse_run_settings(values: Mapping[str, Any]) -> RunSettings:
    """Check a run's settings. Values may be text; None or empty text means the default."""
    return _parse(RunSettings, values)


def parse_settings(values: Mapping[str, Any]) -> Settings:
    """Check one image's settings. A run's are checked and dropped, so one config serves both."""
    return parse_run_settings(values).per_image()


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """The values in `--set KEY=VALUE` options. They stay text until the settings are parsed."""
    values = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals or not key.strip():
            raise LisaError(f"--set {assignment!r} is not KEY=VALUE; write, say, polarity=dark")
        values[setting_name(key)] = value.strip()
    return values


def setting_name(key: object) -> str:
    """A key as people type it ('Pixel size', 'batch-size'), in the settings' own spelling."""
    return re.sub(r"[\s_-]+", "_", str(key).strip().lower())


def suggestion(word: str, choices: Collection[str]) -> str:
    """The remedy for a word that is not among the choices."""
    nearest = get_close_matches(word, choices, n=1, cutoff=0.5)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"


_Model = TypeVar("_Model", bound=Settings)


def _parse(model: type[_Model], values: Mapping[str, Any]) -> _Model:
    given = {}
    for key, value in values.items():
        name = setting_name(key)
        if name not in model.model_fields:
            raise LisaError(f"unknown setting {key!r}; {suggestion(name, model.model_fields)}")
        given[name] = value
    try:
        return model(**{name: value for name, value in given.items() if not _is_blank(value)})
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        remedy = fault["msg"].removeprefix("Value error, ").replace("Input should be", "give")
        if fault["type"] == "literal_error":
            choices = get_args(model.model_fields[name].annotation)
            remedy = suggestion(str(fault["input"]), choices)
        remedy = remedy.partition(", unable to")[0]
        shown = "this result" if hasattr(given[name], "layers") else repr(given[name])
        raise LisaError(f"setting {name!r} cannot be {shown}; {remedy}") from None


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number")
    if not isinstance(value, str):
        return value
    number = parse_number(value)
    return int(number) if number.is_integer() else number
