"""What a reader should know before quoting a record's figures."""

from __future__ import annotations

import math
from collections.abc import Sequence

from lisa_stages.analysis.lattices.cells import NEAR_TYPE_TOLERANCE
from lisa_stages.analysis.lattices.layout import STACKED
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.doubts import ran_out, weak_layers
from lisa_stages.analysis.record.studies import moire_clauses, study_cautions
from lisa_stages.analysis.record.wording import sheet_relations
from lisa_stages.analysis.units import best_unit

# Overlap, noise and strays are worth a word once they touch this share of the sites.
NOTABLE_SHARE = 0.1
# Few crystals bear more strain than this, in percent, while scan distortion often looks like it.
_SUSPECT_HETEROSTRAIN = 4
# Over fewer moiré periods, the sheets' relaxation does not average out.
_FEWEST_PERIODS = 2


def cautions(record: Record, of_recording: Sequence[str] = ()) -> list[str]:
    """The doubts, what spoils the recording, and the routine remarks on the record's fields."""
    layers = record["layers"]
    found = [*record["doubts"], *weak_layers(record), *of_recording]
    if record["capped"]:
        found.append(ran_out(record))
    sites = sum(layer["sites"] for layer in layers)
    for name, cause in (
        ("overlapped", "overlap a site of another layer too closely to be judged or placed alone"),
        ("unclear", "are too noisy to be called filled or vacant"),
    ):
        if (count := sum(layer[name] for layer in layers)) > NOTABLE_SHARE * sites:
            found.append(f"{count / sites:.0%} of the sites {cause}.")
    if layers and (record["diffraction"] or best_unit(record) not in ("px", "nm")):
        found.append(
            "This is a diffraction pattern: the cell is the reciprocal lattice's, and a vacant "
            "site is a weak reflection. Strain and mismatch are the specimen's."
        )

    def greatest(name: str, relations: list[Record]) -> float:
        return max((relation[name] or 0 for relation in relations), default=0)

    relations = [] if moire_clauses(record) else sheet_relations(record)
    domains = [each for each in relations if _are_domains(record, each)]
    others = [each for each in relations if each not in domains]
    if domains:
        found.append(
            "Crystals {} and {} have nearly the same cell with its long axis turned, as "
            "ferroelastic domains do. Their misorientation is that of their rows, and their "
            "heterostrain comes from that turn.".format(*domains[0]["crystals"])
        )
    if (heterostrain := greatest("heterostrain_percent", others)) > _SUSPECT_HETEROSTRAIN:
        found.append(
            f"Two cells differ in shape by {heterostrain:.0f}%. Unless they are different "
            "materials, that is scan distortion more than heterostrain."
        )
    if greatest("moire_period_px", others) > max(record["width_px"], record["height_px"]):
        found.append(
            "The moiré period is longer than the frame: it follows from the lattices and is not "
            "seen. Crystals so alike may also be twins in one sheet."
        )
    elif any(_periods_in_view(record, each) < _FEWEST_PERIODS for each in others):
        found.append(
            "Under two moiré periods are in view. Sheets relax within a period, so the twist and "
            "heterostrain are those of this patch alone. Record a wider field."
        )
    return list(dict.fromkeys(found + study_cautions(record)))


def _periods_in_view(record: Record, relation: Record) -> float:
    """Along the side of a square as large as the smaller crystal."""
    share = min(record["crystals"][number]["frame_share"] for number in relation["crystals"])
    side = math.sqrt(share * record["width_px"] * record["height_px"])
    return side / relation["moire_period_px"] if relation["moire_period_px"] else math.inf


def _are_domains(record: Record, relation: Record) -> bool:
    """Neighbours that differ in shape only as they lie, and by more than a scan could make them."""
    heterostrain = (relation["heterostrain_percent"] or 0) / 100
    # A distortion that both share shows as heterostrain only as far as they are turned.
    of_the_scan = 2 * NEAR_TYPE_TOLERANCE * math.sin(math.radians(relation["twist_deg"]))
    shapes = (record["crystals"][number]["rho"] for number in relation["crystals"])
    first, second = (complex(abs(skew), height) for skew, height in shapes)
    return (
        relation["arrangement"] != STACKED
        and heterostrain > max(of_the_scan, _SUSPECT_HETEROSTRAIN / 100)
        and abs(first - second) < heterostrain / 2 * first.imag
    )
