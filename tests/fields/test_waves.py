"""Density waves, however the search has taken them."""

import numpy as np
import pytest

from lisa_stages import LisaError, separate, simulate

PIXELS = np.arange(256) + 1j * np.arange(256)[:, None]
CREEPING = PIXELS - (5 + 4j) * np.exp(-PIXELS.imag / 70)
ATOMS = 2 / (3**0.5 * 7) * np.exp(1j * (0.3 + 2 * np.pi * np.arange(3) / 3))
NOISY = {"counts": 100, "background": 0.3, "sigma": 1.6}


def cosines(vectors, phase=0):
    return sum(np.cos(2 * np.pi * (np.conj(each) * CREEPING).real + phase) for each in vectors)


def scanned(wave):
    rng = np.random.default_rng(0)
    return separate(rng.normal(cosines(ATOMS) + wave + rng.normal(0, 0.4, (256, 1)), 0.4))


def lengths(record):
    return [max(np.abs(wave["q"])) for wave in record["waves"]]


def test_a_triple_wave_is_called_a_wave_and_its_crests_are_no_atoms():
    result = scanned(0.8 * cosines(0.28 * ATOMS))
    record = result.to_dict()
    assert lengths(record) == pytest.approx([0.28] * 3, abs=0.001)
    assert [wave["amplitude"] for wave in record["waves"]] == pytest.approx([0.8] * 3, rel=0.03)
    assert "an incommensurate wave in three directions" in record["summary"]
    assert "stacked" not in repr(result)
    atoms, crests = sorted(result.crystals, key=lambda each: each.a_px)
    assert (atoms.wave_of, crests.wave_of) == (None, atoms.crystal)
    assert set(result.particles["crystal"].dropna()) == {atoms.crystal}
    assert not any(layer.vacancies + layer.dim + layer.dopants for layer in result.layers)
    for wave in record["waves"]:  # in the units of the basis that the record gives
        steps = np.array([[(np.conj(q) * b).real for b in (atoms.b1, atoms.b2)] for q in ATOMS])
        assert abs(abs(0.28 * steps) - np.abs(wave["q"])).max(axis=1).min() < 0.01


def test_a_slip_is_a_step_between_level_phases():
    maps = scanned(0.6 * cosines([0.29 * ATOMS[0]], 1.5 * (PIXELS.real > 128))).waves()
    phase = np.exp(1j * maps["phase"].isel(wave=0).sel(node_y=slice(30, 230))).mean("node_y")
    left, right = (phase.sel(node_x=slice(*each)) for each in ((20, 90), (166, 236)))
    assert abs(np.angle(right.mean() / left.mean())) == pytest.approx(1.5, abs=0.2)
    assert max(np.ptp(np.angle(each / each.mean())) for each in (left, right)) < 0.2


def test_the_amplitude_shows_a_domain():
    amplitude = scanned(cosines([0.31 * ATOMS[1]]) * (PIXELS.imag > 110)).waves()["amplitude"]
    assert float(amplitude.sel(node_y=slice(20, 70)).mean()) < 0.05
    assert float(amplitude.sel(node_y=slice(150, 230)).mean()) == pytest.approx(1, abs=0.05)


def test_a_supercell_is_a_commensurate_wave_on_the_atoms_own_cell():
    sites = [(u / 3, v / 3, 0.65 if u or v else 1) for u in range(3) for v in range(3)]
    crystal = simulate.crystal(27, 12, "hexagonal").but(sites=sites)
    result = separate(simulate.render(crystal, 256, **NOISY).image)
    waves = result.to_dict()["waves"]
    assert len(result.layers) == 9
    assert {(wave["commensurate"], wave["order"]) for wave in waves} == {(True, 3)}
    assert lengths(result.to_dict()) == pytest.approx([1 / 3] * len(waves), abs=0.002)
    assert np.hypot(*waves[0]["b1"]) == pytest.approx(9, rel=0.01)


def test_a_wave_that_moves_the_atoms_is_read_from_its_satellites():
    across = simulate.wave(0.5j * np.exp(0.3j), 10 / 0.37, towards=np.degrees(0.3))
    crystal = simulate.crystal(10, np.degrees(0.3), displacement=across)
    record = separate(simulate.render(crystal, 256, **NOISY).image).to_dict()
    assert lengths(record) == pytest.approx([0.37], abs=0.002)
    assert any(record["waves"][0]["reflection"])


def test_a_lone_wave_along_no_row_may_be_pickup():
    record = scanned(0.5 * cosines([0.3 * ATOMS[0] * np.exp(0.26j)])).to_dict()
    assert any("pickup" in each for each in record["cautions"])


@pytest.mark.parametrize("scene", ["terraces", "perovskite", "coarse sheet"])
def test_what_is_no_wave_is_not_called_one(scene):
    if scene == "terraces":
        result = scanned(40 * np.floor((PIXELS * np.exp(0.4j)).real / 80))
    else:
        specimens = {
            "perovskite": simulate.crystal(18, 7, "perovskite-oxygen"),
            "coarse sheet": [simulate.crystal(9, 5), simulate.crystal(25, 31, "hexagonal")],
        }
        result = separate(simulate.render(specimens[scene], 256, **NOISY).image)
    assert result.to_dict()["waves"] == []
    assert all(crystal.wave_of is None for crystal in result.crystals)
    with pytest.raises(LisaError, match="no wave was found"):
        result.waves()
