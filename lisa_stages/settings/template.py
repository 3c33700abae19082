"""The `like` setting: a sample's name, until it is exchanged for what followers need of it."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike, fspath
from typing import TYPE_CHECKING, Any

from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

Template = dict[str, Any]

_OF_RECORD = ("sample", "status", "polarity", "calibration")
_OF_LAYER = ("crystal", "b1", "b2", "origin", "site", "relative_brightness", "width_px")


def parse_like(given: Any) -> str | Template:
    """A name as it is; a result or its record as a template."""
    if isinstance(given, str | int | PathLike) and not isinstance(given, bool):
        return (fspath(given) if isinstance(given, PathLike) else str(given)).strip()
    return template_of(given.to_dict() if hasattr(given, "layers") else given)


def template_of(record: Any) -> Template:
    """The part of a record that a follower takes."""
    if not isinstance(record, Mapping) or not {*_OF_RECORD, "layers"} <= record.keys():
        raise LisaError("give a sample of the run by its name, or in Python a result")
    name = record["sample"]
    if record["status"] == "failed":
        raise LisaError(f"its template {name!r} failed ({record.get('error')}); mend that sample")
    if not record["layers"]:
        raise LisaError(
            f"its template {name!r} has no lattice; set lattices for that sample, or follow another"
        )
    try:
        layers = [{key: layer[key] for key in _OF_LAYER} for layer in record["layers"]]
    except (KeyError, TypeError):
        raise LisaError(f"the record of {name!r} lacks some fields; give it whole") from None
    told = record.get("told") or {}
    return {key: record[key] for key in _OF_RECORD} | {"layers": layers, "told": told}


def following(settings: Settings, template: Template) -> Settings:
    """A follower's settings, with its template in place of the name.

    Its own `lattices` or `sites` come first, unless they are those that the template was told too,
    as when one config serves them both.
    """
    told = template["told"]
    own = {name: getattr(settings, name) for name in ("lattices", "sites")}
    update = {name: None if value == told.get(name) else value for name, value in own.items()}
    if update["lattices"]:
        return settings.model_copy(update={"like": None})
    polarity = template["polarity"] if settings.polarity == "auto" else settings.polarity
    return settings.model_copy(update=update | {"like": template, "polarity": polarity or "auto"})


def told_parts(settings: Settings) -> dict[str, str | bool]:
    """What the user has asserted, as the record gives it."""
    like = settings.like["sample"] if isinstance(settings.like, dict) else settings.like
    parts = {"lattices": settings.lattices, "sites": settings.sites, "like": like}
    told = parts | {"mask": settings.mask is not None}
    return {name: value for name, value in told.items() if value}


def fixes_basis(told: Mapping[str, Any]) -> bool:
    """Whether the told parts refer to one b1, even where noise makes another vector shorter."""
    return "like" in told or ("lattices" in told and "(" in told.get("sites", ""))
