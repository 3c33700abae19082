from collections import Counter

import numpy as np
import pytest

from lisa_stages import separate
from lisa_stages.analysis.phases.structures.cif import read_structures
from lisa_stages.analysis.phases.structures.library import load_phases
from lisa_stages.analysis.phases.structures.phase import prepare
from lisa_stages.errors import LisaError
from lisa_stages.settings import parse_settings

CUBE = [5.431] * 3
P1 = "_space_group_name_H-M_alt 'P 1'"


def read(text):
    (structure,) = read_structures(text if isinstance(text, bytes) else text.encode()).values()
    return structure


def named(group):
    return f"_symmetry_space_group_name_H-M '{group}'"


def operators(*triplets):
    return "loop_\n_space_group_symop_operation_xyz\n" + "\n".join(f"'{it}'" for it in triplets)


def powder(structure):
    """What no choice of cell or origin changes: the strongest spacings and their heights."""
    bulk = prepare("", None, structure)[0]
    lines = np.column_stack([np.linalg.norm(bulk.waves, axis=1), bulk.visibility])
    return np.sort(lines[np.argsort(-lines[:, 1].round(4))[:20]], axis=0), len(bulk.turns)


def assert_same(first, second):
    (lines, turns), (other_lines, other_turns) = powder(first), powder(second)
    assert turns == other_turns
    assert lines == pytest.approx(other_lines, rel=2e-3)


@pytest.mark.parametrize("name", ["SrTiO3", "Si", "InP", "rutile", "MoS2", "ZrO2"])
def test_a_file_that_lists_every_atom_is_the_one_that_names_its_group(lab, name):
    atoms = lab.atoms(name) * (2, 1, 1)
    places = atoms.get_scaled_positions() + np.array([0.013, 0.27, 0.4])
    sites = ", ".join(
        f"{s} {x} {y} {z}" for s, (x, y, z) in zip(atoms.symbols, places, strict=True)
    )
    assert_same(read(lab.cif(atoms.cell.cellpar(), P1, sites)), read(lab.text(name)))


@pytest.mark.parametrize(
    ("symmetry", "site"),
    [
        (named("F d -3 m :2"), "Si .125 .125 .125"),
        (named("F d -3 m Z"), "Si 1/8 1/8 1/8"),
        (named("F d -3 m S"), "Si1 0 0 0"),
        (named("Fd-3m"), "Si 0 0 0"),
        (named("Fd-3m"), "SiT 0.125(2) .125 .125"),
        (named("F 41/d -3 2/m"), "Si 0 0 0"),
        ("_space_group_IT_number 227", "Si4+ 0 0 0"),
        ("_space_group_name_Hall '-F 4vw 2vw 3'", "Si .125 .125 .125"),
    ],
)
def test_silicon_is_read_in_either_origin_whether_or_not_that_is_stated(lab, symmetry, site):
    structure = read(lab.cif(CUBE, symmetry, site))
    assert len(structure.numbers) == 8
    assert_same(structure, read(lab.text("Si")))


def test_rhombohedral_and_hexagonal_axes_give_one_phase(lab):
    a, c = 4.546, 11.862
    edge = np.hypot(a / 3**0.5, c / 3)
    angle = 2 * np.degrees(np.arcsin(a / 2 / edge))
    hexagonal = read(lab.cif([a, a, c, 90, 90, 120], named("R -3 m"), "Bi 0 0 .2339"))
    rhombohedral = read(lab.cif([edge] * 3 + [angle] * 3, named("R -3 m"), "Bi .2339 .2339 .2339"))
    assert (len(hexagonal.numbers), len(rhombohedral.numbers)) == (6, 2)
    assert_same(hexagonal, rhombohedral)


def test_operators_alone_may_put_the_origin_anywhere(lab):
    structure = read(lab.cif(CUBE, operators("x, y, z", "0.2-X, -y+1/5, -z"), "Fe .3 .1 .25"))
    assert structure.places == pytest.approx(np.array([[0.3, 0.1, 0.25], [0.9, 0.1, 0.75]]))


def test_shared_and_partial_sites_keep_their_occupancies(lab):
    sites = "La 0 0 0 .7, Sr 0 0 0 0.3(1), Mn3+ .5 .5 .5 .7, Mn4+ .5 .5 .5 .3, O .5 .5 0 .9"
    structure = read(lab.cif([3.88] * 3, named("Pm-3m"), f"{sites}, H ? ? ? 1", "occupancy"))
    held = Counter()
    for number, occupancy in zip(structure.numbers, structure.occupancies, strict=True):
        held[number] += occupancy
    assert held == pytest.approx({57: 0.7, 38: 0.3, 25: 1, 8: 2.7})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "latin-1", "utf-16"])
def test_what_programs_write_against_the_grammar_is_read(lab, encoding):
    text = lab.text("Si").replace("data_Si", "# Å\ndata_my silicon\n_publ_author_name Müller")
    text = text.replace("_cell_length", "_cell.length").replace("\n", "\r\n")
    assert_same(read(text.encode(encoding)), read(lab.text("Si")))


def test_each_block_with_atoms_is_a_phase_under_the_files_name(lab, tmp_path):
    (tmp_path / "two.CIF").write_text(
        f"data_global\n_journal_year 1\n{lab.text('Au')}{lab.text('Si')}"
    )
    assert [(it.name, it.block) for it in load_phases([tmp_path])] == [("two", "Au"), ("two", "Si")]


def test_only_a_layered_phase_has_sheets(lab):
    sheets = [each for each in load_phases([lab.folder]) if each.monolayer]
    assert [(it.name, sorted(it.structure.numbers)) for it in sheets] == [("MoS2", [16, 16, 42])]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("data_Si", "<html>", "not valid CIF"),
        ("_atom_site_fract", "_atom_site_Cartn", "lists no atoms"),
        ("_cell_length_b 5.431", "", "no usable cell"),
        ("_cell_length_b 5.431", "_cell_length_b 7", "does not suit its cell"),
        ("_cell_length_b 5.431", "_cell_length_b 5.431\n_cell_angle_beta 200", "angles"),
        ("F d -3 m :1", "Q 17", "'Q 17' is unknown"),
        (named("F d -3 m :1"), "", "no symmetry"),
        (named("F d -3 m :1"), operators("x,y"), "operator 'x,y'"),
        ("Si 0 0 0", "Qq 0 0 0", "no known element"),
        ("Si 0 0 0", "Si 0 ? 0", "no usable place"),
    ],
)
def test_an_unusable_file_is_named_with_the_cause_before_any_work(lab, tmp_path, old, new, cause):
    (tmp_path / "bad.cif").write_text(lab.text("Si").replace(old, new))
    with pytest.raises(LisaError, match=rf"bad\.cif.*{cause}"):
        separate("not even an image", phases=[lab.folder, tmp_path])


def test_missing_files_and_clashing_names_are_refused(lab, tmp_path):
    with pytest.raises(LisaError, match=r"holds no \.cif file"):
        load_phases([tmp_path])
    with pytest.raises(LisaError, match=r"absent\.cif cannot be read"):
        load_phases([tmp_path / "absent.cif"])
    (tmp_path / "Si.cif").write_text(lab.text("Au"))
    with pytest.raises(LisaError, match="both be phase 'Si'"):
        load_phases([lab.folder, tmp_path])


@pytest.mark.parametrize("given", ["a.cif,b", "a.cif; b", "[a.cif, b]", ["a.cif", "b"]])
def test_phases_are_listed_as_people_type_lists(given):
    assert parse_settings({"phases": given}).phases == ("a.cif", "b")


@pytest.mark.parametrize("given", ["GaN [1-10]", "GaN.cif <1, -1, 0>", "GaN[1 −1 0 0]"])
def test_a_standard_is_read_in_any_usual_notation(given):
    assert parse_settings({"standard": given}).standard == "GaN [1 -1 0]"
