"""Structures from published cell constants: as CIF files, and as pictures that ASE expands."""

import numpy as np
import pytest
from ase.spacegroup import crystal

HEXAGONAL = (90, 90, 120)
# The space group's name and number, the cell in Å, and the sites.
STRUCTURES = {
    "SrTiO3": ("P m -3 m", 221, [3.905] * 3, "Sr 0 0 0, Ti .5 .5 .5, O .5 .5 0"),
    "Si": ("F d -3 m :1", 227, [5.431] * 3, "Si 0 0 0"),
    "CeO2": ("F m -3 m", 225, [5.411] * 3, "Ce 0 0 0, O .25 .25 .25"),
    "Au": ("F m -3 m", 225, [4.078] * 3, "Au 0 0 0"),
    "Ag": ("F m -3 m", 225, [4.086] * 3, "Ag 0 0 0"),
    "InP": ("F -4 3 m", 216, [5.869] * 3, "In 0 0 0, P .25 .25 .25"),
    "rutile": ("P 42/m n m", 136, [4.594, 4.594, 2.959], "Ti 0 0 0, O .305 .305 0"),
    "MoS2": (
        "P 63/m m c",
        194,
        [3.16, 3.16, 12.295, *HEXAGONAL],
        "Mo .33333 .66667 .25, S .33333 .66667 .621",
    ),
    "ZrO2": (
        "P 1 21/c 1",
        14,
        [5.151, 5.212, 5.317, 90, 99.23, 90],
        "Zr .2754 .0395 .2083, O .07 .3317 .3447, O .4496 .7569 .4792",
    ),
}
TAGS = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")


class Lab:
    PIXEL = "0.02 nm"

    def __init__(self, folder):
        self.folder = folder
        for name in STRUCTURES:
            self.file(name).write_text(self.text(name))

    def file(self, name):
        return self.folder / f"{name}.cif"

    def text(self, name):
        group, _, cell, sites = STRUCTURES[name]
        return self.cif(cell, f"_symmetry_space_group_name_H-M '{group}'", sites, block=name)

    @staticmethod
    def cif(cell, symmetry, sites, more="", block="phase"):
        lines = [f"data_{block}", *(f"_cell_{t} {v}" for t, v in zip(TAGS, cell, strict=False))]
        columns = f"label fract_x fract_y fract_z {more}".split()
        lines += [symmetry, "loop_", *(f"_atom_site_{each}" for each in columns)]
        return "\n".join([*lines, *sites.split(", "), ""])

    @staticmethod
    def atoms(name):
        _, number, cell, sites = STRUCTURES[name]
        rows = [each.split() for each in sites.split(", ")]
        places = [[*map(float, row[1:])] for row in rows]
        cell = [*cell, 90, 90, 90][:6]
        return crystal([row[0] for row in rows], places, spacegroup=number, cellpar=cell)

    def picture(self, name, axis, turn=17, size=224, scan=(1, 1j), blur=0.42, keep=None):
        """Z contrast at 0.2 Å a pixel. `scan` is where steps along x and y really go."""
        atoms = self.atoms(name)
        atoms = atoms[keep(atoms)] if keep else atoms
        cell = atoms.cell.array
        plane = np.linalg.svd([axis @ cell])[2][1:]
        hkl = np.mgrid[-9:10, -9:10, -14:15].reshape(3, -1).T
        hkl = hkl[hkl @ axis == 0]
        waves = hkl @ np.linalg.inv(cell).T @ plane.T @ [1, 1j] * np.exp(1j * np.radians(turn))
        factors = np.exp(-2j * np.pi * hkl @ atoms.get_scaled_positions().T) @ atoms.numbers**1.7
        factors *= np.exp(-2 * (np.pi * blur * abs(waves)) ** 2) / abs(factors).max()
        across, down = (
            np.exp(2j * np.pi * np.outer(0.2 * np.arange(size), (waves.conj() * step).real))
            for step in scan
        )
        mean = ((down * factors) @ across.T).real.clip(0) + 0.3
        return np.random.default_rng(1).poisson(40 * mean).astype(np.float32)


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("cifs"))
