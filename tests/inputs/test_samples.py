import os
import subprocess
import sys

import numpy as np
import pytest

from lisa_stages import LisaError
from lisa_stages.io.sample_names import Sample
from lisa_stages.io.samples import list_samples
from lisa_stages.settings import Settings, parse_run_settings


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def touch(tmp_path):
    def touch(*names):
        for name in names:
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).touch()

    return touch


@pytest.fixture
def sheet(tmp_path):
    def sheet(text, encoding="utf-8", **values):
        (tmp_path / "sheet.csv").write_bytes(text.encode(encoding))
        return list_samples(parse_run_settings({"samples": "sheet.csv", **values}))

    return sheet


def names(*inputs, **values):
    run = parse_run_settings({"inputs": list(inputs), **values})
    return [sample.name for sample in list_samples(run)]


def test_a_folder_gives_its_images_and_none_of_its_clutter(tmp_path, touch, pixels):
    touch("in/a.TIF", "in/deep/b [1] {x} $y 'q' 試料.png", "in/c.zarr/zarr.json", "in/c.zarr/0.npy")
    touch("in/.hidden.tif", "in/._a.TIF", "in/Thumbs.db", "in/__MACOSX/a.tif", "in/.git/d.png")
    touch("in/s.emi", "in/s_1.ser", "in/v.ome.tif")
    (tmp_path / "in/README.txt").write_text("Taken on 3 May at 200 kV\n")
    (tmp_path / "in/samples.csv").write_text("path,frame\na.TIF,0\n")
    np.savetxt(tmp_path / "in/spectrum.txt", np.ones((99, 2)))
    np.savetxt(tmp_path / "in/z.txt", pixels, header="Z")
    (tmp_path / "in/deep/loop").symlink_to(tmp_path / "in")
    assert names("in") == ["a", "c", "b [1] {x} $y 'q' 試料", "s_1", "v", "z"]


@pytest.mark.parametrize("out", ["in", "in/out"])
def test_results_inside_an_input_folder_are_no_images(touch, out):
    touch("in/a.tif", f"{out}/report/a.png", f"{out}/stages/a.h5")
    touch("in/earlier/results.jsonl", "in/earlier/report/b.png")
    assert names("in", out=out) == ["a"]


def test_clashing_names_take_what_tells_them_apart_in_any_order(touch):
    paths = ["mon/a.tif", "tue/a.tif", "tue/a.png", "x/raw/b.tif", "y/raw/b.tif", "mon/c.tif"]
    touch(*paths)
    expected = ["mon_a", "tue_a_tif", "tue_a_png", "x_b", "y_b", "c"]
    assert names(*paths) == expected
    assert names(*paths[::-1]) == expected[::-1]


def test_a_file_given_twice_is_one_sample(touch):
    touch("in/a.tif")
    assert names("in", "in/a.tif", "./in/../in") == ["a"]


def test_a_name_that_is_not_utf8_still_becomes_text(touch):
    touch(os.fsdecode(b"in/caf\xe9.tif"))
    assert names("in") == ["caf?"]


def test_each_frame_is_a_sample_unless_one_is_picked_or_all_are_summed(stack, touch):
    np.save("a.npy", stack[:2])
    samples = list_samples(parse_run_settings({"inputs": "a.npy"}))
    frames = {sample.name: sample.settings.frame for sample in samples}
    assert frames == {"a_frame0000": 0, "a_frame0001": 1}
    assert names("a.npy", frame=1) == names("a.npy", sum_frames=True) == ["a"]
    touch("a_frame0001.tif")
    assert len(set(names("."))) == 3


@pytest.mark.parametrize(
    ("inputs", "cause"),
    [([], "nothing to work on"), (["b"], "no file or folder"), (["."], "no image in")],
)
def test_a_run_without_images_is_refused(inputs, cause):
    with pytest.raises(LisaError, match=cause):
        names(*inputs)


SHEET = "sample,path,polarity,gamma\n001,café 1.tif,dark,2.5\nNA,in/b.tif,,\n"
SHEETS = {
    "plain": (SHEET, "utf-8"),
    "marked": (SHEET, "utf-8-sig"),
    "Unicode text": (SHEET.replace(",", "\t").replace("\n", "\r\n"), "utf-16"),
    "Windows": (SHEET.replace("/", "\\"), "cp1252"),
    "Macintosh": (SHEET.replace("\n", "\r"), "mac_roman"),
    "DOS": (SHEET + "\x1a", "cp850"),
    "decomposed accent": (SHEET.replace("é", "e\u0301"), "utf-8"),
    "German": ("sep=;\n" + SHEET.replace(",", ";").replace("2.5", "2,5"), "utf-8"),
    "loose header": (SHEET.replace("sample,path,pol", " Sample Name ,FILE, Pol"), "utf-8"),
    "title and empty rows": ("May, day 2,,\n,,,\n" + SHEET.replace("\n", ",,\n\n,,,\n"), "utf-8"),
    "from R": (SHEET.replace(",,", ",NA,NA"), "utf-8"),
    "remarks": (
        SHEET.replace("gamma", "gamma,Notes,#kV").replace("2.5", '2.5,"a,\nb",80'),
        "utf-8",
    ),
    "row commented out": (SHEET + "# old,c.tif,,\n", "utf-8"),
}


@pytest.mark.parametrize("form", SHEETS)
def test_a_sheet_is_the_same_however_it_was_saved(tmp_path, touch, sheet, form):
    touch("café 1.tif", "in/b.tif")
    assert sheet(*SHEETS[form], gamma=7) == [
        Sample("001", tmp_path / "café 1.tif", Settings(polarity="dark", gamma=2.5)),
        Sample("NA", tmp_path / "in/b.tif", Settings(gamma=7)),
    ]


@pytest.mark.parametrize(("name", "encoding"), [("образец", "cp1251"), ("試料表", "cp932")])
def test_the_files_that_exist_settle_a_sheets_code_page(touch, sheet, name, encoding):
    touch(f"{name}.tif")
    assert [sample.name for sample in sheet(f"path\n{name}.tif\n", encoding)] == [name]


def test_paths_are_relative_to_the_sheet_and_a_missing_file_is_still_a_sample(tmp_path, touch):
    touch("day/a.tif", "day/b.tif")
    (tmp_path / "day/sheet.tsv").write_text("sample\tpath\n=1+1\ta.tif\n../x\tgone, too.tif\n")
    samples = list_samples(parse_run_settings({"samples": "day/sheet.tsv", "inputs": "day"}))
    assert {sample.name: sample.path for sample in samples} == {
        "=1+1": tmp_path / "day/a.tif",
        "../x": tmp_path / "day/gone, too.tif",
        "b": tmp_path / "day/b.tif",
    }


def test_rows_on_one_file_are_told_apart_by_their_settings(sheet):
    rows = "a.h5,BF,,\na.h5,DF,,\nb.tif,,0,\nb.tif,,7,\nc.tif,,,dark\nc.tif,,,\n"
    found = [sample.name for sample in sheet("path,dataset,frame,polarity\n" + rows)]
    assert found[:4] == ["a_BF", "a_DF", "b_frame0000", "b_frame0007"]
    assert len(set(found)) == 6


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sample,pth\na,a.tif", "no `path` column"),
        ("path,polarty\na.tif,dark", "did you mean 'polarity'"),
        ("path,store\na.tif,zarr", "for a whole run"),
        ("path,frame,Frame\na.tif,0,1", "two columns"),
        ("path,polarity\na.tif,\nb.tif,drak", "line 3: .* did you mean 'dark'"),
        ("sample,path\nx,a.tif\nx,b.tif", "lines 2 and 3 are both 'x'"),
        ("sample,path\nx,", "line 2 has no path"),
        ("path,gamma\na.tif,2,5", "line 2 has more cells"),
        ('sample,path\nx,"a.tif\ny,b.tif\n', "close its quotes"),
        ("sample,path\n", "lists no images"),
        ("PK\x03\x04", "workbook; save it as CSV"),
    ],
)
def test_a_bad_sheet_is_refused_with_the_place(sheet, text, cause):
    with pytest.raises(LisaError, match=f"sheet.csv: .*{cause}"):
        sheet(text)


def test_listing_samples_loads_no_heavy_library(pixels):
    np.save("a.npy", pixels)
    script = (
        "import sys; from lisa_stages.io.samples import RunSettings, list_samples;"
        "list_samples(RunSettings(inputs=['.'])); print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"xarray", "pandas", "scipy", "h5py"} & set(loaded)
