import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest

from lisa_stages import separate
from lisa_stages import simulate as sim
from lisa_stages.errors import LisaError
from lisa_stages.io.phase_columns import AMOUNTS, OF_CRYSTALS, OF_SAMPLES
from lisa_stages.io.tables import write_tables

# Steps along y are 2% long, and lean by 1%.
ASKEW = (1, 1.02 * (0.01 + 1j))


def found(result, crystal=0):
    return [(each["name"], each["zone_axis"]) for each in result.crystals[crystal].phases]


def cautions(result):
    return " ".join(result.to_dict()["cautions"])


def first_row(result, folder, table):
    write_tables([result.to_dict()], folder)
    with (folder / table).open(encoding="utf-8") as file:
        return next(csv.DictReader(file))


@pytest.fixture(scope="module")
def titanate(lab):
    return separate(lab.picture("SrTiO3", [0, 0, 1]), phases=lab.folder, pixel_size=lab.PIXEL)


@pytest.mark.parametrize(
    ("name", "axis", "elements"),
    [
        ("Si", [1, 1, 0], [["Si"], ["Si"]]),
        ("InP", [1, 1, 0], [["In"], ["P"]]),
        ("SrTiO3", [1, 1, 0], [["Sr", "O"], ["Ti"]]),
        ("rutile", [0, 0, 1], [["Ti"]]),
        ("ZrO2", [0, 1, 0], [["Zr"]]),
    ],
)
def test_phase_axis_and_columns_are_named_in_a_mirrored_and_miscalibrated_scan(
    lab, name, axis, elements
):
    image = lab.picture(name, axis, scan=(1, 0.01 - 1.01j))
    result = separate(image, phases=lab.folder, pixel_size="0.0204 nm")
    assert found(result)[0] == (name, axis)
    assert [layer.elements for layer in result.layers][: len(elements)] == elements
    assert result.crystals[0].phases[0]["pixel_size_nm"] == pytest.approx(0.0201, rel=1e-3)


def test_the_cell_and_the_peaks_get_the_files_indices(titanate):
    (crystal,) = titanate.crystals
    assert np.cross(crystal.b1_uvw, crystal.b2_uvw).tolist() == crystal.phases[0]["zone_axis"]
    assert [sorted(map(abs, it["hkl"])) for it in crystal.reflections[1:3]] == [
        [0, 0, 1],
        [0, 1, 1],
    ]
    for each in crystal.reflections:
        spacing = 0.3905 / np.linalg.norm(each["hkl"])
        assert each["bulk_spacing_nm"] == pytest.approx(spacing)
        assert each["spacing_nm"] == pytest.approx(spacing, rel=1e-3)
        along_b1 = np.dot(each["position"], crystal["b1"])
        assert along_b1 == pytest.approx(np.dot(each["hkl"], crystal.b1_uvw), abs=1e-6)
    assert titanate.to_dict()["summary"].endswith("Phase: SrTiO3 [001].")
    assert "Ti+O" in repr(titanate)
    json.dumps(titanate.to_dict(), allow_nan=False)


def test_look_alikes_are_all_listed_and_said_to_be(lab):
    result = separate(lab.picture("Au", [1, 1, 0]), phases=lab.folder, pixel_size=lab.PIXEL)
    assert sorted(found(result)[:2]) == [("Ag", [1, 1, 0]), ("Au", [1, 1, 0])]
    assert "cannot tell" in cautions(result)


def test_the_right_lengths_with_the_wrong_columns_fit_only_if_lengths_are_asked_for(lab):
    image, ceria = lab.picture("Si", [1, 1, 0]), {"phases": lab.file("CeO2"), "pixel_size": "20 pm"}
    result = separate(image, **ceria)
    assert found(result) == [] and result.layers[0].elements is None
    assert "match_by=lengths" in cautions(result)
    result = separate(image, match_by="lengths", **ceria)
    assert found(result) == [("CeO2", [1, 1, 0])] and result.layers[0].elements is None


def test_phase_contrast_is_matched_by_its_lengths(lab):
    sharp, soft = (lab.picture("Si", [1, 1, 0], blur=blur) for blur in (0.4, 0.9))
    result = separate(soft - sharp, phases=lab.folder, pixel_size=lab.PIXEL, polarity="bright")
    judged = {each["name"]: each["judged_by"] for each in result.crystals[0].phases}
    assert judged["Si"] == "lengths"


def test_a_wrong_pixel_size_names_nothing_but_says_what_would_fit(lab):
    image = lab.picture("SrTiO3", [0, 0, 1])
    result = separate(image, phases=lab.file("SrTiO3"), pixel_size="0.0216 nm")
    assert found(result) == []
    assert "SrTiO3 [001] would fit if the pixel size were 7% smaller" in cautions(result)


def test_a_monolayer_matches_one_sheet_and_the_bulk_does_not(lab):
    def upper(atoms):
        return atoms.get_scaled_positions()[:, 2] > 0.5

    for keep, elements in ((upper, [["Mo"], ["S"]]), (None, [["Mo", "S"]] * 2)):
        image = lab.picture("MoS2", [0, 0, 1], keep=keep)
        result = separate(image, phases=lab.folder, pixel_size=lab.PIXEL)
        assert found(result)[0] == ("MoS2", [0, 0, 1])
        assert result.crystals[0].phases[0]["monolayer"] == bool(keep)
        assert [layer.elements for layer in result.layers] == elements


def test_a_diffraction_pattern_is_indexed_by_its_spots(lab):
    a, pixel = 0.4078, 0.15
    k = np.arange(-5, 6)
    spots = (k[:, None] * (1 + 2**0.5 * 1j) + 2 * k).ravel() / a / pixel * np.exp(0.3j)
    y, x = np.indices((256, 256)) - 128
    heights = 500 * np.exp(-abs(spots) / 60)
    image = 2 + np.exp(-(abs((x + 1j * y)[..., None] - spots) ** 2) / 6) @ heights
    image = np.random.default_rng(0).poisson(image)
    result = separate(image, phases=lab.folder, pixel_size=f"{pixel} 1/nm")
    (crystal,) = result.crystals
    assert found(result)[0] == ("Au", [1, 1, 0])
    assert crystal.phases[0]["pixel_size_per_nm"] == pytest.approx(pixel, rel=1e-3)
    assert [*map(abs, crystal.reflections[0]["hkl"])] == [1, 1, 1]
    with pytest.raises(LisaError, match="not atoms"):
        result.to_atoms()


def test_twins_share_a_close_packed_plane_and_give_the_pixel_size(lab, tmp_path):
    def grain(turn):
        return lab.picture("Au", [1, 1, 0], turn=turn, size=256)

    image = np.where(np.arange(256) < 128, grain(10), grain(10 + 70.53))
    result = separate(image, phases=lab.file("Au"))
    relationship = result.relations[0].orientation_relationship
    assert relationship["zone_axes"] == [[1, 1, 0]] * 2 and relationship["angle_deg"] < 0.2
    assert np.abs(relationship["planes"]).tolist() == [[1, 1, 1]] * 2
    assert result.crystals[1].phases[0]["pixel_size_nm"] == pytest.approx(0.02, rel=2e-3)
    written = first_row(result, tmp_path, "relations.csv")["orientation_relationship"]
    assert written.startswith("[110] ∥ [110], (1 -1 ")
    with pytest.raises(LisaError, match="pixel_size"):
        result.strain("bulk")


def test_a_burgers_vector_is_given_in_the_phases_cell(lab, tmp_path):
    y, x = np.indices((256, 256)) - 127.3
    slip = np.angle(x + 1j * y)
    image = np.cos(2 * np.pi * x / 12 - slip) + np.cos(2 * np.pi * y / 12)
    image = np.exp(image) + np.random.default_rng(0).normal(0, 0.1, image.shape)
    result = separate(image, phases=lab.file("Au"), pixel_size=f"{0.2039 / 12} nm")
    (core,) = result.to_dict()["dislocations"]
    assert sorted(map(abs, core["burgers_uvw"])) == [0, 0, 0.5]
    assert first_row(result, tmp_path, "dislocations.csv")["burgers_uvw"].startswith("1/2[")


@pytest.mark.parametrize(
    ("table", "columns"),
    [("crystals.csv", OF_CRYSTALS), ("samples.csv", OF_SAMPLES), ("phases.csv", AMOUNTS)],
)
def test_every_column_of_the_phases_gets_a_value(lab, tmp_path, table, columns):
    image = lab.picture("Au", [1, 1, 0], size=128)
    lender = separate(image, phases=lab.folder, standard="Au [110]")
    row = first_row(separate(image, phases=lab.folder, calibrate_from=lender), tmp_path, table)
    assert all(row[column] for column in columns.split())


def test_strain_is_measured_against_the_bulk(lab):
    image = lab.picture("SrTiO3", [0, 0, 1], scan=(1 / 1.015, 1j / 0.99))
    result = separate(image, phases=lab.folder, pixel_size=lab.PIXEL)
    maps, mean = result.strain("bulk"), result.crystals[0].bulk_strain
    for part, planted in (("xx", 1.5), ("yy", -1), ("xy", 0)):
        assert mean[f"{part}_percent"] == pytest.approx(planted, abs=0.02)
        assert maps[f"strain_{part}"].median() == pytest.approx(planted, abs=0.05)


def test_a_standard_gives_the_scan_and_corrects_an_image_at_another_magnification(lab):
    image = lab.picture("SrTiO3", [0, 0, 1], scan=ASKEW)
    standard = separate(image, phases=lab.folder, standard="SrTiO3 [100]", pixel_size="0.022 nm")
    scan = standard.to_dict()["scan"]
    planted = {"pixel_size_{}nm": 0.02 * 1.02**0.5, "stretch_{}percent": 2, "shear_{}percent": 1}
    for name, value in planted.items():
        within = 4e-6 if name.endswith("nm") else 0.03
        assert scan[name.format("")] == pytest.approx(value, abs=within)
        assert within / 20 < scan[name.format("se_")] < within
    image = lab.picture("Si", [1, 1, 0], turn=50, scan=[0.8 * each for each in ASKEW])
    other = separate(image, phases=lab.folder, pixel_size="0.0176 nm", calibrate_from=standard)
    (crystal,) = other.crystals
    assert found(other)[0] == ("Si", [1, 1, 0])
    assert crystal.corrected_cell["a_nm"] == pytest.approx(0.5431 * 6**0.5 / 4, rel=5e-4)
    assert max(abs(crystal.bulk_strain[f"{it}_percent"]) for it in ("xx", "yy", "xy")) < 0.05


def test_a_standard_that_the_image_does_not_show_is_remarked_on(lab):
    image = lab.picture("SrTiO3", [0, 0, 1])
    result = separate(image, phases=lab.folder, standard="Si [110]")
    assert result.to_dict()["scan"] is None and "not calibrated on Si" in cautions(result)
    mistaken = separate(image, phases=lab.folder, standard="Au [001]", pixel_size=lab.PIXEL)
    assert "0.52 times the stated pixel size" in cautions(mistaken)
    with pytest.raises(LisaError, match="calibrate_from"):
        separate(image, calibrate_from=result)
    with pytest.raises(LisaError, match="'Ge' is not among the phases"):
        separate(image, phases=lab.folder, standard="Ge [110]")


def test_atoms_are_in_angstroms_with_their_elements(titanate):
    atoms = titanate.to_atoms()
    assert {"Sr", "Ti+O"} <= set(atoms.arrays["elements"])
    distances = atoms[atoms.symbols == "Sr"].get_all_distances()
    assert np.median(np.sort(distances)[:, 1:3]) == pytest.approx(3.905, abs=0.03)


def test_without_phases_nothing_is_named():
    result = separate(sim.render(sim.crystal(12), (96, 96), noise=0.03).image)
    assert result.crystals[0].phases == [] and result.to_dict()["layers"][0]["elements"] is None
    atoms = result.to_atoms()
    assert set(atoms.symbols) == {"X"} and atoms.info["unit"] == "px"


def test_the_manuals_recipe_prints_its_stated_answers(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs/phases.md").read_text("utf-8")
    (code,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    monkeypatch.chdir(tmp_path)
    sim.demo_scenes()["perovskite"].save("demo/demo-images/perovskite.tif")
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"^# (.*)", code, re.MULTILINE)
