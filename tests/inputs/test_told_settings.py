"""`lattices`, `sites`, `like` and `mask` as people give them."""

import shlex

import numpy as np
import pytest
import tifffile
from PIL import Image

from lisa_stages import Lattice, LisaError
from lisa_stages.io.config import load_config
from lisa_stages.io.samples import list_samples
from lisa_stages.io.told import with_mask_read
from lisa_stages.settings import parse_assignments, parse_run_settings, parse_settings
from lisa_stages.settings.advice import as_option, lattices_setting
from lisa_stages.settings.lattices import parse_lattices

ONE, TWO = "11.8,2.1,-2.1,11.8", "11.8,2.1,-2.1,11.8; 9,0,0,14"


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        (" 11.8, 2.1, −2.1, 11.8 px; ", ONE),
        ("“11.8,2.1,-2.1,11.8;9,0,0,14”", TWO),
        ("(11.8, 2.1) (-2.1, 11.8)", ONE),
        ("[[11.8, 2.1], [-2.1, 11.8]]", ONE),
        ("11,8 2,1 -2,1 11,8; 9 0 0 14", TWO),
        ("11,8, 2,1, -2,1, 11,8", ONE),
        ("11,8;2,1;-2,1;11,8", ONE),
        ("9,0 0,14", "9,0,0,14"),
        ([11.8, 2.1, -2.1, 11.8], ONE),
        (["11.8", "2.1", "-2.1", "11.8"], ONE),
        (["11.8,2.1,-2.1,11.8", "9,0,0,14"], TWO),
        ((11.8 + 2.1j, -2.1 + 11.8j), ONE),
        (np.array([[[11.8, 2.1], [-2.1, 11.8]], [[9, 0], [0, 14]]]), TWO),
        ([Lattice(11.8 + 2.1j, -2.1 + 11.8j), Lattice(9, 14j)], TWO),
        ("3.9,0,0,5.5 Å", "0.39,0,0,0.55 nm"),
        ("0.1,0,0,0.05 1/px", "peaks 0.1,0,0,0.05"),
        ("Peaks: 0,1 0 0 0,05", "peaks 0.1,0,0,0.05"),
        ("peaks 0.25,0,0,0.2 1/Å", "peaks 2.5,0,0,2 1/nm"),
        ("3,9 × 5,5 Å, 80°", "0.39 x 0.55 nm, 80 deg"),
        (["14 px", "9 x 14 px, 90 deg at -2,5°"], "14 px; 9 x 14 px, 90 deg at -2.5 deg"),
    ],
)
def test_lattices_are_read_as_typed_and_their_spelling_is_stable(typed, text):
    assert parse_settings({"lattices": typed}).lattices == text
    assert parse_settings({"lattices": text}).lattices == text


def test_two_peaks_give_the_lattice_whose_waves_they_are():
    ((b1, b2),) = parse_lattices("peaks 0.1,0.02,-0.01,0.05")[0].bases
    cycles = np.outer(np.conj([b1, b2]), [0.1 + 0.02j, -0.01 + 0.05j]).real
    assert cycles == pytest.approx(np.eye(2))


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        (2, "2"),
        ("2,0", "2"),
        (" 2 ;Auto", "2; auto"),
        ([2, 1], "2; 1"),
        ("0,0 1/2,0.5", "(0, 0) (0.5, 0.5)"),
        ("0 0 0,5 0,5", "(0, 0) (0.5, 0.5)"),
        ("(0;0) (0,5;0,5); 1", "(0, 0) (0.5, 0.5); 1"),
        ([(0, 0), (0.5, 0.5)], "(0, 0) (0.5, 0.5)"),
        (["(0, 0)", "(0.5, 0.5)"], "(0, 0) (0.5, 0.5)"),
        ([[(0, 0), (0.5, 0.5)], 3], "(0, 0) (0.5, 0.5); 3"),
    ],
)
def test_sites_are_read_as_typed_and_their_spelling_is_stable(typed, text):
    for given in (typed, text):
        assert parse_settings({"lattices": TWO, "sites": given}).sites == text


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"lattices": "12,0,0"}, "give b1x,b1y,b2x,b2y"),
        ({"lattices": "hexagonal"}, "give b1x,b1y,b2x,b2y"),
        ({"lattices": "12,0,0,nan"}, "give b1x,b1y,b2x,b2y"),
        ({"lattices": {"b1": 3}}, "give b1x,b1y,b2x,b2y"),
        ({"lattices": "11,8,2,1,-2,1,11,8"}, "spaces between numbers that have decimal commas"),
        ({"lattices": "12,0,24,0"}, "along one line"),
        ({"lattices": "0,0,0,0"}, "along one line"),
        ({"lattices": "0.1,0,0,0.1"}, "the least is 3 px.*peaks"),
        ({"lattices": "12,0,0,12 furlongs"}, "no unit"),
        ({"sites": 0}, "from 1 to 64"),
        ({"sites": 2.5}, "from 1 to 64"),
        ({"sites": True}, "from 1 to 64"),
        ({"sites": "2,1"}, "put ; between crystals"),
        ({"sites": "(0, 0) (8, 8)"}, "shares of b1 and b2"),
        ({"sites": "(0, 0) (1, 0)"}, "one place of the cell"),
        ({"sites": "2; 1"}, "list the crystals in lattices"),
        ({"sites": "2; 1; 1", "lattices": TWO}, "lattices lists 2"),
        ({"like": [1]}, "a sample of the run"),
        ({"method": "published", "sites": 2}, "cannot be told"),
    ],
)
def test_what_is_malformed_is_refused_in_one_line_with_the_remedy(values, message):
    with pytest.raises(LisaError, match=message) as refusal:
        parse_settings(values)
    assert "\n" not in str(refusal.value)


def test_advice_survives_a_shell_and_names_no_cell_that_is_too_fine():
    setting = lattices_setting([Lattice(11.8 + 2.1j, -2.1 + 11.8j), Lattice(9, 14j)])
    flag, assignment = shlex.shlex(as_option(setting), posix=True, punctuation_chars=True)
    assert (flag, parse_settings(parse_assignments([assignment])).lattices) == ("--set", TWO)
    assert lattices_setting([Lattice(2, 9j)]) is None


@pytest.mark.parametrize(
    "lines",
    [
        f"lattices: {TWO}\nsites: (0, 0) (1/2, 1/2); 1",
        "lattices:\n- [11.8, 2.1, -2.1, 11.8]\n- [9, 0, 0, 14]\nsites: [[[0, 0], [0.5, 0.5]], 1]",
    ],
)
def test_a_config_gives_them_as_text_or_as_lists(tmp_path, lines):
    (tmp_path / "config.yaml").write_text(lines)
    settings = parse_settings(load_config(tmp_path / "config.yaml"))
    assert (settings.lattices, settings.sites) == (TWO, "(0, 0) (0.5, 0.5); 1")


def test_a_sheets_mask_lies_beside_it_and_is_no_sample(tmp_path):
    for name in ("a", "outline"):
        np.save(tmp_path / f"{name}.npy", np.ones((20, 20)))
    sheet = 'path;lattices;sites;mask\na.npy;"11,8 2,1 -2,1 11,8; 9 0 0 14";"2; 1";outline.npy'
    (tmp_path / "sheet.csv").write_text(sheet)
    run = parse_run_settings({"samples": tmp_path / "sheet.csv", "inputs": tmp_path})
    ((_, settings),) = [(it.name, it.settings) for it in list_samples(run)]
    assert (settings.lattices, settings.sites) == (TWO, "2; 1")
    assert settings.mask == str(tmp_path / "outline.npy")


WANTED = np.tri(24, 32, dtype=bool)


def _indexed_png(path, palette):
    picture = Image.fromarray(255 * WANTED.astype(np.uint8), "P")
    picture.putpalette(np.repeat(palette, 3).astype(np.uint8).tobytes())
    picture.save(path)


SAVERS = {
    "fiji.tif": lambda path: tifffile.imwrite(path, np.uint8(255) * WANTED, imagej=True),
    "fiji inverted.tif": lambda path: tifffile.imwrite(
        path,
        np.uint8(255) * WANTED,
        photometric="miniswhite",
        description="ImageJ=1.54f\n",
        metadata=None,
    ),
    "fiji inverted.png": lambda path: _indexed_png(path, np.arange(256)[::-1]),
    "napari labels.tif": lambda path: tifffile.imwrite(path, WANTED * np.arange(1, 33, dtype="i4")),
    "bits.png": lambda path: Image.fromarray(WANTED).save(path),
    "painted.png": lambda path: Image.fromarray(
        WANTED[..., None] * np.uint8([0, 0, 200, 255])
    ).save(path),
}


@pytest.mark.parametrize("name", SAVERS)
def test_a_mask_is_read_as_programs_save_it(tmp_path, name):
    SAVERS[name](tmp_path / name)
    mask = with_mask_read(parse_settings({"mask": tmp_path / name})).mask
    assert np.array_equal(np.nan_to_num(mask) != 0, WANTED)
