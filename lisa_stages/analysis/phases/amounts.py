"""How much of each phase a dataset holds, by the area of the crystals that it fits best."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from typing import Any

from lisa_stages.analysis.phases.wording import best_match, indices_text, look_alikes, phase_name
from lisa_stages.analysis.record import Record


class Amounts:
    """Takes records one at a time. Crystals that no phase fits are under the name None."""

    def __init__(self) -> None:
        self._sums: dict[str | None, dict[str, float]] = defaultdict(lambda: defaultdict(int))
        self._axes: dict[str | None, Counter[str]] = defaultdict(Counter)

    def add(self, record: Record) -> None:
        if not record.get("phases_tried"):
            return
        crop = record.get("provenance", {}).get("settings", {}).get("crop")
        width, height = crop[2:] if crop else (record["width_px"], record["height_px"])
        names = set()
        for crystal in record["crystals"]:
            best = best_match(crystal)
            names.add(name := phase_name(best) if best else None)
            sums = self._sums[name]
            sums["crystals"] += 1
            sums["ambiguous_crystals"] += any(phase_name(it) != name for it in look_alikes(crystal))
            if best:
                self._axes[name][indices_text(best["zone_axis"])] += 1
            # A diffraction pattern does not show how large its crystal is.
            pixels = 0 if record["diffraction"] else crystal["frame_share"] * width * height
            sums["area_px2"] += pixels
            sums["area_nm2"] += pixels and pixels * _pixel_area(record, best)
        for name in names:
            self._sums[name]["samples"] += 1

    def rows(self) -> list[dict[str, Any]]:
        """The largest first. Shares are of the area in nm², or in pixels if some is unknown."""
        sums = self._sums
        known = {name: math.isfinite(each["area_nm2"]) for name, each in sums.items()}
        area = "area_nm2" if all(known.values()) else "area_px2"
        total = sum(each[area] for each in sums.values())
        return [
            {
                "phase": name,
                **sums[name],
                "area_nm2": sums[name]["area_nm2"] if known[name] else None,
                "area_share": sums[name][area] / total if total else None,
                "zone_axes": "; ".join(f"{n} × {it}" for it, n in self._axes[name].most_common()),
            }
            for name in sorted(sums, key=lambda name: (name is None, -sums[name][area]))
        ]


def _pixel_area(record: Record, best: Any) -> float:
    if scan := record["scan"]:
        return scan["pixel_size_nm"] ** 2
    if calibration := record["calibration"]:
        return calibration["x"] * calibration["y"]
    return best["pixel_size_nm"] ** 2 if best else math.nan
