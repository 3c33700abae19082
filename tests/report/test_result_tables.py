"""The CSV tables and the terminal's summary."""

import csv
import json
import re

import pytest
import xarray as xr
from rich.console import Console

from lisa_stages import LisaError, separate, simulate
from lisa_stages.analysis.record import failed_record
from lisa_stages.io.phase_columns import OF_CRYSTALS, OF_SAMPLES
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.records import BatchRecords
from lisa_stages.io.study_tables import CRYSTAL_COLUMNS, STUDY_TABLES
from lisa_stages.io.tables import TABLES, write_tables
from lisa_stages.report.index import write_index
from lisa_stages.report.paths import safe_name
from lisa_stages.report.terminal import summary_table


def rows_of(path, **wanted):
    with path.open(newline="", encoding="utf-8") as file:
        return [row for row in csv.DictReader(file) if wanted.items() <= row.items()]


def printed(records):
    console = Console(width=200)
    with console.capture() as capture:
        console.print(summary_table(records))
    return capture.get()


def test_a_layer_is_a_row_with_units_in_the_names(run, records):
    layers = [layer for record in records.values() for layer in record["layers"]]
    assert len(rows_of(run / "lattices.csv")) == len(layers) == 6
    row, layer = rows_of(run / "lattices.csv", sample="bilayer")[1], records["bilayer"]["layers"][1]
    assert [float(row["origin_x_px"]), float(row["origin_y_px"])] == layer["origin"]
    assert float(row["a_nm"]) == pytest.approx(0.22, rel=0.002)
    assert float(row["occupancy"]) == layer["occupancy"]
    assert rows_of(run / "lattices.csv", sample="grains")[0]["a_nm"] == ""


def test_relations_families_and_frames_have_their_answers(run):
    (pair,) = rows_of(run / "relations.csv", sample="grains")
    assert (pair["arrangement"], pair["moire_period_px"]) == ("side_by_side", "")
    assert float(pair["twist_deg"]) == pytest.approx(25, abs=0.1)
    (metal,) = rows_of(run / "families.csv", lattice_type="square")
    assert (metal["crystals"], metal["samples"]) == ("4", "3")
    turns = [float(row["turn_deg"]) for row in rows_of(run / "frames.csv")]
    assert turns == pytest.approx([0, 2], abs=0.1)


@pytest.mark.parametrize(
    "name", [name for name in TABLES if name not in ("phases.csv", *STUDY_TABLES)]
)
def test_every_column_gets_values(run, featured_run, name):
    rows = rows_of(run / name) + rows_of(featured_run / name)
    empty = {column for column in rows[0] if not any(row[column] for row in rows)}
    # The runs have no distorted cell and no caution, and the stack is of one uncalibrated crystal,
    # without times.
    absent = {"near_type", "cautions", "doubts", "alternatives"}
    # Nor have they phases, whose own tests fill these.
    absent |= {*OF_CRYSTALS.split(), *OF_SAMPLES.split()}
    absent |= {"elements", "burgers_uvw", "orientation_relationship"}
    # So do the tests of moirés and waves.
    absent |= {name for name in CRYSTAL_COLUMNS.split() if name.startswith(("moire", "wave"))}
    absent |= {"alignment", "motif_twist_deg", "share_2H", "share_MM", "share_XX"}
    if name == "frames.csv":
        absent = {"a_nm", "b_nm", "twist_deg", "moire_period_px", "moire_period_nm"}
        absent |= {"a_se_nm", "b_se_nm", "twist_se_deg", "time_s"}
    assert empty <= absent


def test_a_name_cannot_run_in_a_spreadsheet(run, awkward_name):
    (row,) = rows_of(run / "samples.csv", status="no_lattice")
    assert row["sample"] == f"'{awkward_name}"


def test_a_run_of_failures_still_has_every_table_with_its_header(tmp_path):
    write_tables([failed_record("a", "unreadable")], tmp_path)
    assert all((tmp_path / name).read_text().count(",") > 5 for name in TABLES)
    assert rows_of(tmp_path / "samples.csv")[0]["error"] == "unreadable"


def test_records_are_read_in_the_order_of_the_samples_whatever_their_batches(tmp_path):
    for batch, samples in {"0001": "cab", "0002": "éb"}.items():
        path = tmp_path / layout.records_path(batch)
        path.parent.mkdir(parents=True)
        lines = (json.dumps(failed_record(each, batch), ensure_ascii=False) for each in samples)
        path.write_text("\n".join(lines), "utf-8")
    homes = {"a": "0001", "b": "0002", "c": "0001", "é": "0002"}
    records = BatchRecords({name: tmp_path / layout.records_path(it) for name, it in homes.items()})
    for _ in range(2):
        assert [(each["sample"], each["error"]) for each in records] == list(homes.items())
    with pytest.raises(LisaError, match=r"0002.records\.jsonl is damaged: it lacks 'a'"):
        BatchRecords({"a": tmp_path / layout.records_path("0002")})


def test_a_long_movie_is_thinned_in_the_index_and_whole_in_its_table(records, tmp_path):
    frames = [
        records["frame_2"] | {"provenance": {"input": "long.tif", "settings": {"frame": n}}}
        for n in range(1500)
    ]
    write_tables(frames, tmp_path)
    write_index(frames, tmp_path)
    assert len(rows_of(tmp_path / "frames.csv")) == 1500
    page = (tmp_path / "index.html").read_text("utf-8")
    assert re.findall(r'<path class="dot"[^>]* d="([^"]*)"', page)[0].count("M") == 750


def test_the_terminal_gives_each_answer_and_names_as_they_are(records, awkward_name):
    text = printed(records.values())
    assert records["bilayer"]["summary"] in text
    assert awkward_name in text
    assert "6 samples: 4 ok, 1 no lattice, 1 failed." in text


def test_a_caution_shows_in_the_samples_table_the_terminal_and_the_index(records, tmp_path):
    doubtful = records["grains"] | {"cautions": ["Layer 0 is <marginal>.", "So is layer 1."]}
    write_tables([doubtful], tmp_path)
    write_index([doubtful], tmp_path)
    (row,) = rows_of(tmp_path / "samples.csv")
    assert row["cautions"] == "Layer 0 is <marginal>. So is layer 1."
    assert "(2 cautions)" in printed([doubtful])
    page = (tmp_path / "index.html").read_text("utf-8")
    assert "is &lt;marginal&gt;." in page and "<marginal>" not in page


def test_a_long_run_is_cut_short_but_keeps_its_failures(records):
    text = printed([records["grains"]] * 500 + [failed_record("last\x1b[2J", "unreadable")])
    assert len(text.splitlines()) < 50
    assert "unreadable" in text
    assert "\x1b" not in text


def test_no_two_samples_share_a_file_even_where_case_is_ignored():
    names = ["a", "A", "a b", "a_b", "a/b", "../a", "", ".", "nul", "x" * 300, "x" * 301, "é", "è"]
    files = [safe_name(name) for name in names]
    assert len({file.lower() for file in files}) == len(names)
    assert all(len(file) < 100 and not set(file) & set("./\\ ") for file in files)


def test_a_frames_time_reaches_its_row(tmp_path):
    image = simulate.render(simulate.crystal(10), 96, noise=0.05).image
    record = separate(xr.DataArray(image, attrs={"time_s": 2.5})).to_dict()
    write_tables([record | {"provenance": {"input": "a.tif", "settings": {"frame": 5}}}], tmp_path)
    (row,) = rows_of(tmp_path / "frames.csv")
    assert (float(row["time_s"]), float(row["a_se_px"])) == (2.5, record["crystals"][0]["a_se_px"])
