"""tools/make_format_sample.py made the folders, from a square lattice 8 px apart."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from lisa_stages import LisaError, open_stage, simulate
from lisa_stages.io.stores import count_rounds, read_record, read_records
from lisa_stages.loop import STAGES
from lisa_stages.result import Result

FORMAT_1 = Path(__file__).parent / "format_1"


def test_every_store_of_format_1_opens():
    stores = {stage: open_stage(FORMAT_1, "square", stage) for stage in (*STAGES, "analysis")}
    assert count_rounds(FORMAT_1, "square") == 1
    assert stores["preprocess"]["image"].shape == (56, 56)
    assert np.hypot(*stores["subtraction"]["b1"].values[0]) == pytest.approx(8, abs=0.1)


def test_a_small_zarr_store_of_format_1_opens(tmp_path):
    shutil.unpack_archive(f"{FORMAT_1}_small_zarr.zip", tmp_path)
    stores = {stage: open_stage(tmp_path, "square", stage) for stage in (*STAGES, "analysis")}
    assert stores["peaks"].encoding["source"].endswith("small.zarr")
    assert np.hypot(*stores["subtraction"]["b1"].values[0]) == pytest.approx(8, abs=0.1)


def test_the_stores_of_format_1_still_give_their_records_layers():
    (record,) = read_records(FORMAT_1)
    assert record == read_record(FORMAT_1, "square")
    result = Result(
        *(open_stage(FORMAT_1, "square", each) for each in ("preprocess", "subtraction"))
    )
    (layer,), (recorded,) = result.layers, record["layers"]
    assert layer.b1 == pytest.approx(complex(*recorded["b1"]))


def test_a_folder_of_a_newer_format_is_refused(tmp_path):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    for path in (out / "stages" / "plan.json", out / "results.jsonl"):
        path.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(LisaError, match=r"plan\.json has format version 2.*upgrade"):
        open_stage(out, "square", "peaks")
    with pytest.raises(LisaError, match=r"results\.jsonl has format version 2.*upgrade"):
        list(read_records(out))


def test_a_folder_of_format_1_can_be_run_again(tmp_path, lisa):
    out = shutil.copytree(FORMAT_1, tmp_path / "out")
    simulate.render(simulate.crystal(9), (56, 56), noise=0.02).save(tmp_path / "square.png")
    arguments = ("run", tmp_path / "square.png", "--out", out, "--set=max_rounds=1")
    lisa(*arguments, "--until", "preprocess")
    with pytest.raises(LisaError, match="no record yet"):
        read_record(out, "square")
    lisa(*arguments)
    assert read_record(out, "square")["crystals"][0]["a_px"] == pytest.approx(9, abs=0.1)
