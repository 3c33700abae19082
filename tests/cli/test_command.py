import json
import re

import numpy as np
import pytest

from lisa_stages import read_image, separate
from lisa_stages import simulate as sim
from lisa_stages.cli import main


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    image = sim.render(sim.crystal(12, angle=10), (96, 96), noise=0.03).image
    np.save("dark.npy", -image)
    return tmp_path


@pytest.fixture
def command(capsys):
    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return run


def test_help_names_every_command_and_imports_no_numeric_library(lisa):
    done = lisa("--help", env={"PYTHONPROFILEIMPORTTIME": "1"})
    for name in ("demo", "run", "separate", "inspect", "export", "simulate", "distance"):
        assert re.search(rf"^ +{name} ", done.stdout, re.MULTILINE)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and not {"numpy", "pydantic", "snakemake"} & imported


def test_separate_imports_no_array_library_that_it_does_not_use(here, lisa):
    done = lisa("separate", "dark.npy", env={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert {"xarray", "numba"} <= imported and not {"dask.array", "pint.util"} & imported


def test_the_version_is_shown(command):
    assert re.fullmatch(r"lisa-stages \d+\.\d+\.\d+\S*\n", command("--version")[1])


def test_separate_prints_the_record_of_the_python_function_and_writes_nothing(here, command):
    (here / "config.yaml").write_text("polarity: bright\npixel_size: 0.1 nm\n")
    status, printed, _ = command(
        "separate dark.npy --config config.yaml --set polarity=dark --json"
    )
    record = json.loads(printed)
    assert status == 0
    assert record.pop("provenance")["settings"]["polarity"] == "dark"
    expected = separate(read_image("dark.npy"), polarity="dark", pixel_size="0.1 nm")
    assert record == expected.to_dict()
    assert abs(complex(*record["layers"][0]["b1"])) == pytest.approx(12, abs=0.05)
    assert {path.name for path in here.iterdir()} == {"dark.npy", "config.yaml"}


def test_separate_describes_what_it_found(here, command):
    status, printed, _ = command("separate dark.npy --set polarity=dark")
    assert status == 0 and "square" in printed


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("separate absent.png", "no such file"),
        ("separate dark.npy --set polarty=dark", "did you mean 'polarity'"),
        ("run --out out", "no images"),
        ("run dark.npy", "--out"),
        ("run absent --out out", "no file or folder"),
        ("run dark.npy --out dark.npy", "is a file"),
        ("run dark.npy --out dark.npy/out", "Not a directory"),
        ("run dark.npy --out out --set store=zar", "did you mean 'zarr'"),
        ("run dark.npy --out out --until peak", "did you mean 'peaks'"),
        ("run dark.npy --out out --config absent.yaml", "absent.yaml"),
        ("run dark.npy --out out --config polarity=dark", "--set polarity=dark"),
        ("run --samples absent.tsv --out out", "absent.tsv"),
    ],
)
def test_bad_input_is_refused_in_one_line_before_any_work(here, command, line, message):
    status, printed, error = command(line)
    assert (status, printed) == (2, "")
    assert message in error and error.count("\n") == 1
    assert [path.name for path in here.iterdir()] == ["dark.npy"]


def test_the_demo_does_not_replace_a_run_on_other_images(here, command):
    (here / "out" / "stages").mkdir(parents=True)
    (here / "out" / "stages" / "plan.json").touch()
    status, _, error = command("demo --out out")
    assert status == 2 and "holds a run" in error


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_a_terminal_that_lacks_a_sign_gets_a_stand_in(here, lisa, encoding):
    np.save("é試.npy", sim.render([sim.crystal(12), sim.crystal(12, angle=20)], 128).image)
    options = {"env": {"PYTHONIOENCODING": encoding}, "encoding": encoding}
    assert re.search(r"20(\.0*)?(°| deg)", lisa("separate", "é試.npy", **options).stdout)
    shown = lisa("run", "é試.npy", "--out=out", "--set=max_rounds=1", "--set=report=no", **options)
    assert r"\u8a66" in shown.stdout and "1 ok" in shown.stdout
