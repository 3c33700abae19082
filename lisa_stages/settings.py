"""The one definition of the settings, for Python, the command, config files and sample sheets."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field


def _setting(default: Any, stage: str, description: str, **limits: Any) -> Any:
    """A setting that `stage` is the first to read: changing it leaves earlier stages alone."""
    return Field(default, description=description, json_schema_extra={"stage": stage}, **limits)


class Settings(BaseModel):
    """What can differ from one image to the next."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    method: Literal["robust", "published"] = _setting(
        "robust", "preprocess", "The grey-level method, or LISA as He & Kang print it."
    )
    polarity: Literal["bright", "dark"] = _setting(
        "bright", "preprocess", "Whether particles are brighter or darker than their surroundings."
    )
    frame: int | None = _setting(None, "preprocess", "The frame of a stack, from 0.", ge=0)
    sum_frames: bool = _setting(False, "preprocess", "Sum a stack's frames into one sample.")
    dataset: str | None = _setting(None, "preprocess", "The image to use in a file of several.")
    crop: tuple[int, int, int, int] | None = _setting(
        None, "preprocess", "The part to use, as left,top,width,height in pixels."
    )
    pixel_size: str | None = _setting(
        None, "preprocess", "A pixel's size, such as '0.02 nm'. Overrides the file's."
    )
    max_rounds: int = _setting(8, "subtraction", "The most rounds that a sample gets.", ge=1)

    particle_sigma: float = _setting(
        1.35, "preprocess", "Published method: σ of the Gaussian particles, in pixels.", gt=0
    )
    components: int = _setting(
        6, "peaks", "Published method: J, the spectrum's components above the threshold.", ge=2
    )
    gamma: float = _setting(10.0, "candidates", "Published method: γ, over-fit's weight.", ge=0)
    epsilon: float = _setting(1e-8, "candidates", "Published method: ε in the energy.", gt=0)
    corrections: int = _setting(10, "correction", "Published method: K, correction steps.", ge=0)
    stop_mean: float = _setting(
        0.01, "subtraction", "Published method: stop below this mean residual.", ge=0
    )


def parse_settings(values: dict[str, Any]) -> Settings:
    return Settings(**values)
