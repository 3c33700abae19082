import csv
import shutil

import ase.io
import numpy as np
import pytest

from lisa_stages import separate
from lisa_stages.io.stores import read_records
from lisa_stages.pipeline.plan import make_plan
from lisa_stages.settings import parse_run_settings

SHEET = "path\tstandard\tphases\nknown.npy\tSrTiO3 [001]\tcifs/SrTiO3.cif\nother.npy\nabsent.npy\n"
SETTINGS = {"phases": "cifs", "calibrate_from": "known", "batch_size": 1, "max_rounds": 2}


def run(lisa, folder, status=1, **settings):
    options = [f"--set={name}={value}" for name, value in (SETTINGS | settings).items()]
    command = ["run", "--samples=sheet.tsv", "--out=out", "--cores=1", *options]
    return lisa(*command, cwd=folder, status=status)


def table(folder, name):
    with (folder / "out" / name).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def dates(folder):
    files = [*folder.glob("out/stages/*/*.h5"), *folder.glob("out/stages/*/records.jsonl")]
    return {file: file.stat().st_mtime_ns for file in files}


@pytest.fixture
def unrun(lab, tmp_path):
    return lay_out(lab, tmp_path)


def lay_out(lab, folder):
    shutil.copytree(lab.folder, folder / "cifs")
    for name, phase, axis in (("known", "SrTiO3", [0, 0, 1]), ("other", "InP", [1, 1, 0])):
        np.save(folder / f"{name}.npy", lab.picture(phase, axis, size=160, scan=(1, 1.05j)))
    (folder / "sheet.tsv").write_text(SHEET)
    return folder


@pytest.fixture(scope="module")
def finished(lab, lisa, tmp_path_factory):
    folder = lay_out(lab, tmp_path_factory.mktemp("run"))
    run(lisa, folder, batch_size=2)
    return folder


def test_a_run_gives_the_record_that_python_does(finished):
    known, other = (np.load(finished / f"{name}.npy") for name in ("known", "other"))
    given = {"phases": finished / "cifs", "max_rounds": 2}
    standard = separate(known, standard="SrTiO3 [001]", **given)
    standard.sample = "known"
    expected = separate(other, calibrate_from=standard, **given).to_dict()
    record = {each["sample"]: each for each in read_records(finished / "out")}["other"]
    assert record.keys() == expected.keys() | {"provenance"}
    assert record["summary"] == expected["summary"]
    assert record["scan"] == pytest.approx(expected["scan"])
    assert record["scan"]["stretch_percent"] == pytest.approx(5, abs=0.1)


def test_tables_pages_and_exports_name_the_phases(finished, lisa):
    crystals = [(row["phase"], row["zone_axis"]) for row in table(finished, "crystals.csv")]
    assert crystals == [("SrTiO3", "[001]"), ("InP", "[110]")]
    assert "Ti+O" in [row["elements"] for row in table(finished, "lattices.csv")]
    for row in table(finished, "phases.csv"):
        assert float(row["area_share"]) == pytest.approx(0.5, abs=0.02)
        assert float(row["area_nm2"]) == pytest.approx(3.2**2 * 1.05, rel=0.03)
    (page,) = (finished / "out/report/samples").glob("other*.html")
    assert "<td>InP [110]</td>" in page.read_text("utf-8")
    assert "<td>InP</td>" in (finished / "out/report/index.html").read_text("utf-8")
    lisa("export", finished / "out", "other", "--reference=bulk")
    atoms = ase.io.read(finished / "out/export/other/atoms.xyz")
    assert {"In", "P"} <= set(atoms.symbols)
    distances = atoms[atoms.symbols == "In"].get_all_distances()
    assert np.median(np.sort(distances)[:, 1:3]) == pytest.approx(5.869 * 6**0.5 / 4, abs=0.04)


def test_other_phases_or_contents_redo_no_search_even_without_the_stores(lab, lisa, unrun):
    (unrun / "sheet.tsv").write_text(SHEET.removesuffix("absent.npy\n"))
    run(lisa, unrun, status=0, keep="small")
    before = dates(unrun)
    (unrun / "cifs/InP.cif").write_text(lab.text("InP").replace("5.869", "7.2"))
    run(lisa, unrun, status=0, keep="small")
    assert [row["phase"] for row in table(unrun, "phases.csv")] == ["SrTiO3", ""]
    (unrun / "sheet.tsv").write_text("path\nknown.npy\nother.npy\n")
    run(lisa, unrun, status=0, keep="small", phases="", calibrate_from="")
    assert table(unrun, "phases.csv") == [] and not list(unrun.glob("out/stages/**/phases*"))
    assert dates(unrun) == before


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phases": "sheet.tsv"}, r"sheet\.tsv cannot be used as a phase"),
        ({"calibrate_from": "knwon"}, "did you mean 'known'"),
        ({"calibrate_from": "other"}, "has no standard"),
        ({"standard": "Ge [110]"}, "not among the phases"),
    ],
)
def test_what_cannot_be_used_is_refused_while_planning(unrun, monkeypatch, change, message):
    monkeypatch.chdir(unrun)
    with pytest.raises(ValueError, match=message):
        make_plan(parse_run_settings(SETTINGS | {"samples": "sheet.tsv"} | change))
