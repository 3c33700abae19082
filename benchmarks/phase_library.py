"""Common structures from their published cell constants, as CIF files and as Z-contrast images."""

from pathlib import Path

import gemmi
import numpy as np

HEXAGONAL = (90, 90, 120)
# The space group, the cell in Å, and the sites.
STRUCTURES = {
    "Au": ("Fm-3m", [4.078] * 3, "Au 0 0 0"),
    "Cu": ("Fm-3m", [3.615] * 3, "Cu 0 0 0"),
    "W": ("Im-3m", [3.165] * 3, "W 0 0 0"),
    "Mg": ("P63/mmc", [3.209, 3.209, 5.211, *HEXAGONAL], "Mg .33333 .66667 .25"),
    "Si": ("Fd-3m:1", [5.431] * 3, "Si 0 0 0"),
    "InP": ("F-43m", [5.869] * 3, "In 0 0 0, P .25 .25 .25"),
    "MgO": ("Fm-3m", [4.211] * 3, "Mg 0 0 0, O .5 .5 .5"),
    "PbS": ("Fm-3m", [5.936] * 3, "Pb 0 0 0, S .5 .5 .5"),
    "CeO2": ("Fm-3m", [5.411] * 3, "Ce 0 0 0, O .25 .25 .25"),
    "SrTiO3": ("Pm-3m", [3.905] * 3, "Sr 0 0 0, Ti .5 .5 .5, O .5 .5 0"),
    "Cu2O": ("Pn-3m:1", [4.270] * 3, "Cu .25 .25 .25, O 0 0 0"),
    "SnO2": ("P42/mnm", [4.737, 4.737, 3.186], "Sn 0 0 0, O .307 .307 0"),
    "ZnO": ("P63mc", [3.25, 3.25, 5.207, *HEXAGONAL], "Zn .33333 .66667 0, O .33333 .66667 .382"),
    "MoS2": (
        "P63/mmc",
        [3.16, 3.16, 12.295, *HEXAGONAL],
        "Mo .33333 .66667 .25, S .33333 .66667 .621",
    ),
    "hematite": ("R-3c:H", [5.038, 5.038, 13.772, *HEXAGONAL], "Fe 0 0 .3553, O .3059 0 .25"),
    "spinel": ("Fd-3m:2", [8.08] * 3, "Mg .125 .125 .125, Al .5 .5 .5, O .2624 .2624 .2624"),
    "Y2O3": ("Ia-3", [10.604] * 3, "Y .25 .25 .25, Y .9672 0 .25, O .389 .1509 .382"),
    "CuO": ("C2/c", [4.684, 3.423, 5.129, 90, 99.54, 90], "Cu .25 .25 0, O 0 .4184 .25"),
    "ZrO2": (
        "P21/c",
        [5.151, 5.212, 5.317, 90, 99.23, 90],
        "Zr .2754 .0395 .2083, O .07 .3317 .3447, O .4496 .7569 .4792",
    ),
    "CaTiO3": (
        "Pbnm",
        [5.380, 5.442, 7.640],
        "Ca .9932 .036 .25, Ti 0 .5 0, O .0714 .4838 .25, O .7108 .2888 .0371",
    ),
}
_TAGS = ("length_a", "length_b", "length_c", "angle_alpha", "angle_beta", "angle_gamma")
_FINEST_SPACING = 0.6


def write_cif(name: str, path: Path, scale: float = 1) -> Path:
    group, cell, sites = STRUCTURES[name]
    cell = [*(scale * edge for edge in cell[:3]), *(cell[3:] or [90] * 3)]
    lines = [f"data_{name}", *(f"_cell_{t} {v}" for t, v in zip(_TAGS, cell, strict=True))]
    lines += [f"_symmetry_space_group_name_H-M '{group}'", "loop_", "_atom_site_label"]
    lines += [*(f"_atom_site_fract_{axis}" for axis in "xyz"), *sites.split(", ")]
    path.write_text("\n".join(lines) + "\n")
    return path


def equal_axes(file: Path, axis: np.ndarray) -> list[list[int]]:
    operations = gemmi.read_small_structure(str(file)).spacegroup.operations().sym_ops
    turned = [np.array(each.rot) @ axis // each.DEN for each in operations]
    return [(sign * each).tolist() for each in turned for sign in (1, -1)]


def z_contrast(
    file: Path, axis: np.ndarray, steps: np.ndarray, blur: float, exponent: float, size: int
) -> np.ndarray | None:
    """With a mean of 1. `steps` are a pixel's sides in Å. None if it would show only fringes."""
    structure = gemmi.read_small_structure(str(file))
    cell, sites = np.array(structure.cell.orth.mat.tolist()).T, structure.get_all_unit_cell_sites()
    reach = (np.linalg.norm(cell, axis=1) / _FINEST_SPACING).astype(int)
    hkl = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    hkl = hkl[hkl @ axis == 0]
    waves = hkl @ np.linalg.inv(cell).T @ np.linalg.svd([axis @ cell])[2][1:].T @ [1, 1j]
    weights = np.array([each.element.atomic_number**exponent for each in sites])
    factors = np.exp(-2j * np.pi * hkl @ np.array([it.fract.tolist() for it in sites]).T) @ weights
    factors *= np.exp(-2 * (np.pi * blur * abs(waves)) ** 2) / weights.sum()
    strong = waves[(abs(factors) > 0.08) & (waves != 0)]
    if not len(strong) or abs((strong / strong[0]).imag).max() < 0.1:
        return None
    across, down = (
        np.exp(2j * np.pi * np.outer(np.arange(size), (waves.conj() * step).real)) for step in steps
    )
    return ((down * factors) @ across.T).real.clip(0)
