"""The studies' columns and rows in a run's tables. The workflow reads it, so no numerics."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lisa_stages.analysis.record.studies import grain_columns

_SPACINGS = " ".join(
    f"spacing_{rank}{kind}_{unit}"
    for unit in ("px", "nm")
    for kind in ("", "_se")
    for rank in "1234"
)
CRYSTAL_COLUMNS = (
    "centroid_x_px centroid_y_px area_px2 area_nm2 diameter_px diameter_nm diameter_se_px "
    f"diameter_se_nm cut_by_frame {_SPACINGS} wave_of moire_twist_deg moire_twist_se_deg "
    "moire_heterostrain_percent moire_heterostrain_se_percent moire_heterostrain_direction_deg"
)
RELATION_COLUMNS = (
    "alignment motif_twist_deg share_AA share_AB share_BA share_SP share_2H share_MM share_XX"
)
STUDY_TABLES = {
    "waves.csv": "sample crystal q_h q_k q_h_se q_k_se commensurate order period_* direction_deg "
    "amplitude significance b1_x_px b1_y_px b2_x_px b2_y_px",
    "polar_domains.csv": "sample domain sites centroid_x_px centroid_y_px area_px2 area_nm2 "
    "offset_px offset_se_px offset_x_px offset_y_px offset_pm offset_se_pm offset_x_pm offset_y_pm "
    "direction_deg direction_sd_deg",
    "polar_walls.csv": "sample domain_1 domain_2 angle_deg direction_deg width_* width_se_* "
    "length_* head_to_head_px head_to_head_pm",
}


def study_cells(part: Mapping[str, Any]) -> dict[str, Any]:
    """What is nested in a crystal's, a relation's or a wave's entry, as one value a column."""
    cells = grain_columns(part) if "centroid" in part else {}
    for name, prefix in (("moire", "moire"), ("stacking_shares", "share")):
        cells |= {f"{prefix}_{key}": value for key, value in (part.get(name) or {}).items()}
    if "q" in part:
        cells |= zip(("q_h", "q_k", "q_h_se", "q_k_se"), part["q"] + part["q_se"], strict=True)
    return cells
