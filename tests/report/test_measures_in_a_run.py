"""Columns, dislocations, cells and one strain reference, in a run's tables, export and pages."""

import pandas as pd
import pytest
import tifffile

from lisa_stages import open_stage
from lisa_stages.report.paths import sample_files


def page(run, sample):
    return sample_files(run / "report", sample)[0].read_text("utf-8")


def test_the_tables_hold_each_measure(featured_run):
    cage, centred = (
        pd.read_csv(featured_run / "lattices.csv").query("sample == 'polar'").itertuples()
    )
    assert (cage.dopants, centred.dopants) == (1, 0)
    assert cage.intensity == pytest.approx(100 * 2 * 3.1416 * 1.8**2, rel=0.05)
    assert centred.offset_pm == pytest.approx(20, abs=2)
    assert (cage.plane_group, centred.polar_share) == ("pm", 1)
    (core,) = pd.read_csv(featured_run / "dislocations.csv").itertuples()
    assert core.sample == "dislocated"
    assert (core.position_x_px, core.position_y_px) == pytest.approx((131, 131), abs=12)
    assert (core.burgers_x_nm, core.burgers_y_nm) == pytest.approx((0.24, 0), abs=0.01)


def test_a_page_shows_only_what_its_sample_has(featured_run, run):
    parts = ("Polar displacement", "Dopants (1)", "Column intensity", "Dislocations (1)")
    shown = {
        sample: [part for part in parts if part in page(folder, sample)]
        for folder, sample in (
            (featured_run, "polar"),
            (featured_run, "dislocated"),
            (run, "frame_2"),
        )
    }
    assert shown == {"polar": list(parts[:3]), "dislocated": [parts[3]], "frame_2": []}
    assert "Averaged cell · p4mm" in page(run, "frame_2")
    assert "Separated crystals" in page(featured_run, "honeycombs")


def test_the_pages_measure_strain_from_the_runs_reference(featured_run):
    assert "Strain is measured against 0.39 nm" in page(featured_run, "polar")
    assert "The strain reference was not used" in page(featured_run, "honeycombs")


def test_the_export_has_crystals_cells_and_one_samples_reference(lisa, featured_run, tmp_path):
    reference = ("--reference", "crystal 0 of polar")
    lisa("export", featured_run, "polar", "wider", "--out", tmp_path, *reference)
    strain = tifffile.imread(tmp_path / "wider/strain_xx_percent.tif")
    assert strain.mean() == pytest.approx(3, abs=0.1)
    crystals = open_stage(featured_run, "polar", "analysis")["separated_crystal"]
    assert (tifffile.imread(tmp_path / "polar/crystals.tif") == crystals[0]).all()
    cell = tifffile.imread(tmp_path / "polar/averaged_cells.tif")
    assert cell[len(cell) // 2, len(cell) // 2] == pytest.approx(cell.max(), rel=0.02)
    assert pd.read_csv(tmp_path / "polar/particles.csv").bright.sum() == 1
