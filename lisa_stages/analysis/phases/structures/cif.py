"""The structures in a CIF file, as databases and VESTA write them."""

from __future__ import annotations

import re
from collections.abc import Iterator
from fractions import Fraction

import gemmi
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lisa_stages.analysis.phases.structures.structure import SAME_PLACE, Structure
from lisa_stages.errors import LisaError

# An operator may change the cell's squared lengths by this share, as rounded constants do.
_ROUNDED_CELL = 0.02
# The wrong origin brings atoms at least this much closer than the right one does.
_WRONG_ORIGIN = 0.95
# Edges in Å. Outside these, the file has another unit or a slip.
_SHORTEST_EDGE, _LONGEST_EDGE = 1.0, 1000.0

# A rotation, and the translation that follows it.
Operator = tuple[NDArray, NDArray]
# A place, an atomic number and an occupancy.
Site = tuple[list[float], int, float]


def read_structures(content: bytes) -> dict[str, Structure]:
    """By the names of their blocks. Blocks without atoms, such as a paper's, are passed over."""
    try:
        document = gemmi.cif.read_string(_tidied(content), check_level=0)
    except (ValueError, RuntimeError) as error:
        cause = re.sub(r"^\w+:(\d+)\S*", r"line \1:", str(error))
        raise LisaError(f"it is not valid CIF ({cause}); mend it, or export it again") from None
    blocks = [block for block in document if block.find_values("_atom_site_fract_x")]
    if not blocks:
        raise LisaError("it lists no atoms (_atom_site_fract_x); export the whole structure")
    structures: dict[str, Structure] = {}
    for number, block in enumerate(blocks, 1):
        name = f"{block.name} {number}" if block.name in structures else block.name
        try:
            structures[name] = _structure(block)
        except LisaError as error:
            raise LisaError(f"in block {name}, {error}" if blocks[1:] else str(error)) from None
    return structures


def _tidied(content: bytes) -> str:
    """Without what programs write and the grammar forbids, and with tags in their older form."""
    wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    text = content.decode("utf-16" if wide else "utf-8-sig", "replace")
    text = re.sub(r"[^\t\n -~]", "?", re.sub(r"\r\n?", "\n", text).replace("\xa0", " "))
    text = re.sub(r"(?m)^ *data_.*", lambda head: "_".join(head[0].split("#")[0].split()), text)
    return re.sub(r"(?m)^(\s*_(?:cell|atom_site|space_group|symmetry)\w*)\.", r"\1_", text)


def _structure(block: gemmi.cif.Block) -> Structure:
    cell, sites = _cell(block), list(_sites(block))
    if not sites:
        raise LisaError("it has no atom with a place and an occupancy; export the whole structure")
    options = [_filled(cell, sites, each) for each in _symmetries(block, cell)]
    if len(options) == 1:
        return options[0]
    worse, better = sorted(options, key=_closest_approach)
    if _closest_approach(worse) > _WRONG_ORIGIN * _closest_approach(better):
        raise LisaError("its space group has two origins; add :1 or :2 to the group's name")
    return better


def _text(block: gemmi.cif.Block, *tags: str) -> str:
    values = (gemmi.cif.as_string(value) for tag in tags for value in block.find_values(tag))
    return next(filter(None, values), "").strip()


def _number(text: str) -> float:
    """With or without an uncertainty in brackets, or a fraction. NaN if it is none."""
    try:
        return float(Fraction(re.sub(r"\(.*\)$", "", text)))
    except (ValueError, ZeroDivisionError, OverflowError):
        return np.nan


def _cell(block: gemmi.cif.Block) -> NDArray[np.float64]:
    edges = np.array([_number(_text(block, f"_cell_length_{name}")) for name in "abc"])
    angles = [
        _number(_text(block, f"_cell_angle_{name}") or "90") for name in ("alpha", "beta", "gamma")
    ]
    if not ((edges >= _SHORTEST_EDGE) & (edges <= _LONGEST_EDGE)).all():
        raise LisaError("it has no usable cell; give _cell_length_a, _b and _c in Å")
    if not 0 < 2 * max(angles) < sum(angles) < 360:
        raise LisaError(f"no cell has the angles {angles}; mend _cell_angle_alpha, _beta, _gamma")
    return np.array(gemmi.UnitCell(*edges, *angles).orth.mat.tolist()).T / 10


def _sites(block: gemmi.cif.Block) -> Iterator[Site]:
    tags = ["fract_x", "fract_y", "fract_z", "?type_symbol", "?label", "?occupancy", "?calc_flag"]
    for row in block.find("_atom_site_", tags):
        *shares, symbol, label, occupancy, flag = (
            row.str(n) if row.has(n) else "" for n in range(len(tags))
        )
        place, filled = [*map(_number, shares)], _number(occupancy or "1")
        if flag.lower() == "dum" or filled == 0:
            continue
        # Some databases write a shared site as "0.7Fe + 0.3Ni".
        mixed = re.findall(r"(\d*\.\d+)\s*([A-Z][a-z]?)", symbol) or [("1", symbol or label)]
        for share, name in mixed:
            number = _atomic_number(name)
            if np.isfinite([*place, filled]).all() and filled > 0:
                yield place, number, filled * float(share)
            elif number > 1:  # hydrogen is often listed without having been found
                raise LisaError(f"atom {label or symbol} has no usable place or occupancy; mend it")


def _atomic_number(label: str) -> int:
    """From a symbol such as Fe3+, or a label such as SiT1, OW2 or Wat."""
    letters = re.split(r"[^A-Za-z]", re.sub(r"(?i)^wat", "O", label))[0]
    for symbol in (letters[:2], letters[:1]):
        if symbol and (number := gemmi.Element(symbol).atomic_number):
            return int(number)
    raise LisaError(f"atom {label!r} is of no known element; give its _atom_site_type_symbol")


def _symmetries(block: gemmi.cif.Block, cell: NDArray) -> list[list[Operator]]:
    """One list of operators, or one for each origin if the file does not say which it means."""
    for tag in ("_space_group_symop_operation_xyz", "_symmetry_equiv_pos_as_xyz"):
        if listed := [*filter(None, map(gemmi.cif.as_string, block.find_values(tag)))]:
            return [[_operator(each) for each in listed]]
    return [[_operator(each.triplet()) for each in group] for group in _named_groups(block, cell)]


def _named_groups(block: gemmi.cif.Block, cell: NDArray) -> list[gemmi.GroupOps]:
    if hall := _text(block, "_space_group_name_Hall", "_symmetry_space_group_name_Hall"):
        try:
            return [gemmi.symops_from_hall(hall)]
        except (ValueError, RuntimeError):
            pass
    name = _text(block, "_space_group_name_H-M_alt", "_symmetry_space_group_name_H-M")
    name = name or _text(block, "_space_group_IT_number", "_symmetry_Int_Tables_number")
    if not name:
        raise LisaError("it gives no symmetry; add the operators, or the space group, even if P 1")
    # The ICSD marks the two origins with S and Z.
    name = re.sub(r"\s*Z$", ":2", re.sub(r"\s*S$", ":1", name))
    # Of a full symbol, such as P 42/m 21/n 2/m, the tables know only the short form.
    short = re.sub(r"(?<=\s)2\d?/", "", name)
    origin = re.search(r":\s*[12]", name)
    a, b, _ = np.linalg.norm(cell, axis=1)
    on_hexagonal_axes = np.isclose(cell[0] @ cell[1], -a * b / 2, rtol=_ROUNDED_CELL)
    for each in (name, short, re.sub(r"^([PIF]) *4\d?/(\w \S+3)", r"\1 \2", short)):
        if group := gemmi.find_spacegroup_by_name(each):
            if group.ext in ("H", "R"):
                settings = "H" if on_hexagonal_axes else "R"
            elif group.ext in ("1", "2") and not origin:
                settings = "12"
            else:
                return [group.operations()]
            return [gemmi.SpaceGroup(f"{group.hm}:{it}").operations() for it in settings]
    raise LisaError(f"its space group {name!r} is unknown; export it with the symmetry operators")


def _operator(text: str) -> Operator:
    """gemmi takes only translations in 24ths, and an origin may be anywhere."""
    constant = r"[+-]?[\d.]+(?:/\d+)?(?=[+-]|$)"
    parts = "".join(text.lower().split()).split(",")
    try:
        turn = gemmi.Op(",".join(re.sub(constant, "", part) for part in parts))
        shift = [sum(map(Fraction, re.findall(constant, part))) for part in parts]
    except (ValueError, RuntimeError, ZeroDivisionError):
        raise LisaError(f"its operator {text!r} cannot be read; write it as -x,y+1/2,z") from None
    return np.array(turn.rot).T / turn.DEN, np.array(shift, float)


def _filled(cell: NDArray, sites: list[Site], operators: list[Operator]) -> Structure:
    turns, shifts = map(np.array, zip(*operators, strict=True))
    metric = cell @ cell.T
    change = turns @ metric @ turns.transpose(0, 2, 1) - metric
    if (abs(change) > _ROUNDED_CELL * np.sqrt(np.outer(*[metric.diagonal()] * 2))).any():
        raise LisaError("its symmetry does not suit its cell; check the space group's setting")
    places, numbers, occupancies = map(np.array, zip(*sites, strict=True))
    site = np.tile(np.arange(len(sites)), len(operators))
    images = (places @ turns + shifts[:, None]).reshape(-1, 3) % 1
    every = Structure(cell, images, numbers[site], occupancies[site])
    # A site's images in one place count once. Those of two sites add up, as Fe2+ and Fe3+ do.
    atom, site = np.unique([every.first_alike(), site], axis=1)
    kept, filled = np.unique(atom), np.bincount(atom, occupancies[site])
    return Structure(cell, images[kept], every.numbers[kept], np.minimum(filled[kept], 1))


def _closest_approach(structure: Structure) -> float:
    """Between atoms that do not share a site."""
    around = KDTree(structure.with_neighbours().reshape(-1, 3))
    distances = around.query(structure.places @ structure.cell, k=8)[0]
    return float(distances[distances > SAME_PLACE].min())
