"""What the phases add to each of a run's tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

from lisa_stages.analysis.phases import wording

PHASE = "phase zone_axis look_alikes"
OF_CRYSTALS = (
    f"{PHASE} judged_by implied_pixel_size_nm b1_uvw b2_uvw bulk_strain_xx_percent "
    "bulk_strain_yy_percent bulk_strain_xy_percent bulk_strain_se_percent corrected_a_nm "
    "corrected_b_nm corrected_angle_deg corrected_a_se_nm corrected_b_se_nm corrected_angle_se_deg"
)
OF_SAMPLES = (
    f"{PHASE} scan_pixel_size_nm scan_stretch_percent scan_shear_percent scan_pixel_size_se_nm "
    "scan_stretch_se_percent scan_shear_se_percent"
)
AMOUNTS = "phase crystals ambiguous_crystals samples area_px2 area_nm2 area_share zone_axes"

_AS_TEXT: dict[str, Callable[[Any], str]] = {
    **dict.fromkeys(["b1_uvw", "b2_uvw", "burgers_uvw"], wording.direction_text),
    "elements": "+".join,
    "orientation_relationship": wording.relationship_text,
}
_PREFIXES = {"bulk_strain": "bulk_strain", "corrected_cell": "corrected", "scan": "scan"}


def phase_cells(part: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a record, or of one of its crystals, layers, relations or dislocations."""
    cells = {
        name: text(part[name]) for name, text in _AS_TEXT.items() if part.get(name) is not None
    }
    for field, prefix in _PREFIXES.items():
        cells |= {f"{prefix}_{name}": value for name, value in (part.get(field) or {}).items()}
    if best := wording.best_match(part):
        cells |= {
            "phase": wording.phase_name(best),
            "zone_axis": wording.indices_text(best["zone_axis"]),
            "look_alikes": "; ".join(map(wording.match_text, wording.look_alikes(part))),
            "judged_by": best["judged_by"],
            "implied_pixel_size_nm": best["pixel_size_nm"],
        }
    return cells
