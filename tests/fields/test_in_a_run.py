"""The studies in a run's tables, pages and export, and as figures."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from matplotlib import pyplot

from lisa_stages import LisaError, read_image, separate, simulate
from lisa_stages.cli import main
from lisa_stages.io.study_tables import CRYSTAL_COLUMNS, STUDY_TABLES
from lisa_stages.report.paths import sample_files

NOISY = {"counts": 100, "background": 0.3, "sigma": 1.6}
PIXELS = np.arange(192) + 1j * np.arange(192)[:, None]


def hexagonal(period):
    waves = 2 / (3**0.5 * period) * np.exp(1j * (0.3 + 2 * np.pi * np.arange(3) / 3))
    return sum(np.cos(2 * np.pi * (np.conj(each) * PIXELS).real) for each in waves)


def images():
    rng, cage = np.random.default_rng(0), simulate.crystal(12, 5)
    sheet = simulate.crystal(12, 5, "dichalcogenide")
    centre = cage.but(sites=[(0.5, 0.5, 0.5)], displacement=lambda r: 0.7j * np.sign(r.real - 96))
    specimens = {
        "bilayer": [sheet, sheet.turned(69)],
        "polar": [cage, centre],
        "grains": simulate.grains(cage, (0, 25), centres=(50 + 96j, 150 + 96j)),
    }
    return {
        "wave": rng.normal(hexagonal(7) + 0.7 * hexagonal(7 / 0.28), 0.3),
        "moire": rng.normal(hexagonal(0.246 / np.radians(1.1) / 0.5), 0.3),
        **{name: simulate.render(each, 192, **NOISY).image for name, each in specimens.items()},
    }


@pytest.fixture(scope="module")
def run(tmp_path_factory, lisa):
    inputs, out = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("run")
    rows = ["sample,path,dataset,pixel_size,moire_of"]
    for name, image in images().items():
        np.savez(inputs / name, height=image, current=PIXELS.real)
        settings = "0.5 nm,0.246 nm" if name == "moire" else "0.03 nm,"
        rows.append(f"{name},{name}.npz,height,{settings}")
    (inputs / "samples.csv").write_text("\n".join(rows))
    lisa("run", "--samples", inputs / "samples.csv", "--out", out, "--cores", 1)
    return out


def export(*arguments, status=0):
    with pytest.raises(SystemExit) as end:
        main(["export", *map(str, arguments)])
    assert (end.value.code or 0) == status


def test_the_tables_hold_what_needs_no_choice(run):
    def rows(table, sample):
        return pd.read_csv(run / f"{table}.csv").query(f"sample == '{sample}'")

    waves = rows("waves", "wave")
    assert waves[["q_h", "q_k"]].abs().max(axis=1).tolist() == pytest.approx([0.28] * 3, abs=0.001)
    assert rows("samples", "wave")["twist_deg"].isna().all()
    assert rows("crystals", "moire")["moire_twist_deg"].item() == pytest.approx(1.1, abs=0.005)
    assert rows("crystals", "grains")["area_nm2"].sum() == pytest.approx(5.76**2, rel=0.1)
    assert rows("crystals", "grains")["spacing_1_nm"].to_numpy() == pytest.approx(0.36, rel=0.003)
    assert rows("relations", "bilayer")["share_2H"].item() == pytest.approx(1 / 3, abs=0.05)
    assert rows("polar_domains", "polar")["offset_pm"].tolist() == pytest.approx([21, 21], abs=2)
    assert rows("polar_walls", "polar")["angle_deg"].item() == pytest.approx(180, abs=5)


@pytest.mark.parametrize("name", ["crystals.csv", *STUDY_TABLES])
def test_every_column_of_a_study_gets_values(run, name):
    columns = STUDY_TABLES.get(name, CRYSTAL_COLUMNS).replace("*", "nm").split()
    empty = pd.read_csv(run / name)[columns].isna().all()
    assert set(empty[empty].index) <= {"order"}  # the wave is incommensurate


def test_a_page_has_only_its_samples_studies(run):
    titles = {
        "wave": "Density waves",
        "moire": "Moiré",
        "polar": "Polar domains",
        "grains": "Sizes",
    }
    for sample, title in (titles | {"bilayer": "Moiré"}).items():
        page = sample_files(run / "report", sample)[0].read_text("utf-8")
        shown = {each for each in titles.values() if f"<h2>{each}</h2>" in page}
        assert shown - {"Sizes"} == {title} - {"Sizes"}
        assert title in shown
        maps = {"Moiré": "Local twist", "Density waves": "Phase at", "Polar domains": "Domains"}
        assert {title for title, name in maps.items() if f"<figcaption>{name}" in page} == (
            shown & maps.keys()
        )


def test_the_export_has_calibrated_maps_tables_and_figures(run, tmp_path):
    export(run, "--out", tmp_path, "--distributions")
    figures = {path.relative_to(tmp_path).as_posix() for path in tmp_path.rglob("*.pdf")}
    assert figures >= {
        *("wave/waves.pdf", "moire/moire_0.pdf", "bilayer/moire_0_1.pdf", "grains/grains.pdf"),
        *("polar/polar_domains.pdf", "distributions.pdf"),
    }
    twist = read_image(tmp_path / "bilayer/moire_0_1_twist_deg.tif")
    assert float(twist.median()) == pytest.approx(9, abs=0.05)
    assert float(twist.x[-1] - twist.x[0]) == pytest.approx(5.76, abs=0.4)
    assert set(np.unique(tifffile.imread(tmp_path / "bilayer/moire_0_1_stacking.tif"))) == {0, 1, 2}
    amplitudes = tifffile.imread(tmp_path / "wave/wave_amplitude.tif")
    assert np.nanmedian(amplitudes, axis=(1, 2)) == pytest.approx([0.7] * 3, rel=0.03)
    straight = read_image(tmp_path / "wave/undistorted.tif")
    assert float(straight.x[1] - straight.x[0]) == pytest.approx(0.03)
    assert np.nanstd(straight.values - images()["wave"]) < 0.1
    turn = pd.read_csv(tmp_path / "grains/misorientations.csv")["misorientation_deg"].item()
    assert turn == pytest.approx(25, abs=0.1)


def test_the_export_takes_a_profile_and_another_channel(run, tmp_path, capsys):
    export(run, "polar", "--out", tmp_path, "--profile", "normal 0,1,60", "--channel", "current")
    spacings = pd.read_csv(tmp_path / "polar/profile.csv")["spacing_nm"]
    assert spacings.mean() == pytest.approx(0.36, rel=0.003)
    channel = tifffile.imread(tmp_path / "polar/undistorted_channel.tif")
    assert np.nanmedian(abs(channel - PIXELS.real)) < 0.2
    assert (tmp_path / "polar/profile.pdf").read_bytes().startswith(b"%PDF")
    export(run, "polar", "--profile", "1,2,3", status=2)
    assert "X0,Y0,X1,Y1" in capsys.readouterr().err


def test_a_figure_has_scales_and_a_wrong_one_is_refused():
    result = separate(images()["wave"], pixel_size="0.05 nm")
    figure = result.plot("waves", order=3)
    assert all(axes.artists for axes in figure.axes)  # the scale bars
    assert {bar.get_ylabel() for axes in figure.axes for bar in axes.child_axes} == {
        "amplitude",
        "phase",
    }
    pyplot.close(figure)
    already_open = pyplot.get_fignums()
    for study, options, cause in (
        ("wave", {}, "choose from moire, waves"),
        ("waves", {"pair": 0}, "no option 'pair'"),
        ("moire", {}, "one crystal"),
    ):
        with pytest.raises(LisaError, match=cause):
            result.plot(study, **options)
    assert pyplot.get_fignums() == already_open
