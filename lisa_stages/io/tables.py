"""A run's records as CSV tables, with the units in the columns' names."""

from __future__ import annotations

import csv
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lisa_stages.analysis.phases.amounts import Amounts
from lisa_stages.analysis.record import Record, wording
from lisa_stages.analysis.units import best_unit, unit_suffix
from lisa_stages.io.phase_columns import AMOUNTS, OF_CRYSTALS, OF_SAMPLES, PHASE, phase_cells
from lisa_stages.io.study_tables import CRYSTAL_COLUMNS, RELATION_COLUMNS, STUDY_TABLES, study_cells
from lisa_stages.io.whole_files import replacing

Row = dict[str, Any]

# A `*` stands for each unit that the dataset's lengths come in: px, then nm and so on.
_CELL = (
    "lattice_type near_type a_* b_* angle_deg calibrated_angle_deg orientation_deg "
    "a_se_* b_se_* angle_se_deg orientation_se_deg frame_share family"
)
_BASIS = "b1_x_px b1_y_px b2_x_px b2_y_px"
_COLUMNS = {
    "samples.csv": "sample status crystals layers lattice_type a_* b_* angle_deg twist_deg "
    "moire_period_* vacancies rounds capped summary cautions error plane_group dopants "
    "dislocations doubtful doubts alternatives unexplained_share polarity diffraction "
    f"{OF_SAMPLES}",
    "lattices.csv": f"sample layer crystal {_BASIS} origin_x_px origin_y_px site_b1 site_b2 "
    "relative_brightness width_px significance explained occupancy sites vacancies dim "
    f"overlapped unclear {_CELL} plane_group dopants intensity intensity_sd ellipticity "
    f"polar_share offset_px offset_pm {PHASE} elements",
    "crystals.csv": f"sample crystal sheet layers {_CELL} {_BASIS} "
    f"beta_x_px beta_y_px rho_re rho_im plane_group {OF_CRYSTALS} {CRYSTAL_COLUMNS}",
    "dislocations.csv": "sample crystal position_x_px position_y_px burgers_x_* burgers_y_* "
    "burgers_b1 burgers_b2 burgers_uvw",
    "relations.csv": "sample crystal_1 crystal_2 arrangement twist_deg twist_se_deg "
    "signed_twist_deg mismatch_percent heterostrain_percent heterostrain_direction_deg "
    "moire_pattern moire_period_* moire_direction_deg lattice_distance "
    "twist_sd_deg mismatch_se_percent heterostrain_se_percent orientation_relationship "
    + RELATION_COLUMNS,
    "families.csv": "family lattice_type near_type crystals samples first_sample a_* b_* "
    "angle_deg a_sd_* b_sd_* angle_sd_deg",
    "frames.csv": "stack frame sample track crystal a_* b_* angle_deg turn_deg frame_share "
    "twist_deg moire_period_* time_s a_se_* b_se_* angle_se_deg turn_se_deg twist_se_deg",
    "phases.csv": AMOUNTS,
    **STUDY_TABLES,
}
TABLES = tuple(_COLUMNS)

# The two columns that each pair of numbers in a record becomes.
_PAIRS = {
    **{name: (f"{name}_x_px", f"{name}_y_px") for name in ("b1", "b2", "origin", "beta")},
    **{name: (f"{name}_x_px", f"{name}_y_px") for name in ("position", "burgers")},
    "burgers_nm": ("burgers_x_nm", "burgers_y_nm"),
    "burgers_indices": ("burgers_b1", "burgers_b2"),
    "rho": ("rho_re", "rho_im"),
    "site": ("site_b1", "site_b2"),
    "crystals": ("crystal_1", "crystal_2"),
}
# Spreadsheets run a cell that starts with one of these.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_tables(records: Collection[Record], out_dir: Path) -> None:
    """Write every one of TABLES, with its header even where it has no rows.

    The records are gone through twice, one at a time. The `columns` of one, if it has that field,
    are what each of its layers' columns measure on the whole.
    """
    # Imported here because the workflow reads TABLES while it plans, and numpy would slow that.
    from lisa_stages.analysis.lattices.families import DatasetCrystals
    from lisa_stages.analysis.lattices.tracks import Stacks

    crystals, stacks, amounts, units = DatasetCrystals(), Stacks(), Amounts(), set()
    for record in records:
        crystals.add(record)
        stacks.add(record)
        amounts.add(record)
        units.add(unit_suffix(best_unit(record)))
    families, family_of = crystals.families(), [0] * len(crystals)
    for number, family in enumerate(families):
        for crystal in family:
            family_of[crystal] = number

    with ExitStack() as files:
        write = {
            name: files.enter_context(_table(Path(out_dir) / name, _header(name, units)))
            for name in TABLES
        }
        next_family = iter(family_of)
        for record in records:
            for name, rows in _rows(record, next_family).items():
                write[name](rows)
        write["families.csv"](_with_units(crystals.describe(*each)) for each in enumerate(families))
        write["phases.csv"](amounts.rows())
        for stack in stacks:
            write["frames.csv"](map(_with_units, stacks.follow(stack)))


def _rows(record: Record, next_family: Iterator[int]) -> dict[str, list[Row]]:
    crystals = [
        _flat(record, each) | {"layers": len(each["layers"]), "family": next(next_family)}
        for each in record["crystals"]
    ]
    measured = record.get("columns") or [{}] * len(record["layers"])
    return {
        "samples.csv": [_sample_row(record)],
        "lattices.csv": [
            crystals[layer["crystal"]] | _flat(record, layer) | measured[layer["layer"]]
            for layer in record["layers"]
        ],
        "crystals.csv": crystals,
        "relations.csv": [_flat(record, each) for each in record["relations"]],
        "dislocations.csv": [_flat(record, each) for each in record.get("dislocations", [])],
        **{
            table: [_flat(record, each) for each in record.get(table.removesuffix(".csv"), [])]
            for table in STUDY_TABLES
        },
    }


def _flat(record: Record, part: Mapping[str, Any]) -> Row:
    row = {"sample": record["sample"], **part, **phase_cells(part), **study_cells(part)}
    for name in _PAIRS.keys() & part.keys():
        row.update(zip(_PAIRS[name], part[name], strict=True))
    return row


def _sample_row(record: Record) -> Row:
    return {
        **(wording.main_crystal(record) or {}),
        **(wording.main_relation(record) or {}),
        **record,
        **phase_cells(wording.main_crystal(record) or {}),
        **phase_cells(record),
        "crystals": len(record["crystals"]),
        "layers": len(record["layers"]),
        "cautions": " ".join(record["cautions"]),
        "doubtful": bool(record.get("doubts")),
        "doubts": " ".join(record.get("doubts", [])),
        "alternatives": " ".join(wording.alternatives(record)),
        "vacancies": wording.vacancies(record) if record["layers"] else None,
        "dopants": wording.dopants(record) if record["layers"] else None,
        "dislocations": len(record.get("dislocations", [])) if record["layers"] else None,
    }


def _with_units(row: Row) -> Row:
    unit = unit_suffix(row["unit"])
    suffixes = dict.fromkeys(["a", "b", "a_se", "b_se", "a_sd", "b_sd", "moire_period"], unit)
    suffixes |= dict.fromkeys(["angle", "angle_sd"], "deg")
    return row | {f"{name}_{suffix}": row[name] for name, suffix in suffixes.items() if name in row}


def _header(table: str, units: set[str]) -> list[str]:
    ordered = ["px", *sorted(units - {"px"})]
    names = (each.replace("*", unit) for each in _COLUMNS[table].split() for unit in ordered)
    return list(dict.fromkeys(names))


@contextmanager
def _table(path: Path, header: list[str]) -> Iterator[Callable[[Iterable[Row]], None]]:
    """A function that adds rows to a new table."""
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(header)
        yield lambda rows: writer.writerows(map(_as_text, map(row.get, header)) for row in rows)


def _as_text(value: Any) -> Any:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
