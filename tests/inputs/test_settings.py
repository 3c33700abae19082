from pathlib import Path

import pytest

from lisa_stages import LisaError
from lisa_stages.io.config import load_config
from lisa_stages.settings import (
    RunSettings,
    Settings,
    parse_assignments,
    parse_run_settings,
    parse_settings,
)


@pytest.mark.parametrize(
    ("key", "typed", "value"),
    [
        ("polarity", " Dark ", "dark"),
        ("frame", "3", 3),
        ("frame", "3,0", 3),
        ("frame", "3E+00", 3),
        ("frame", "", None),
        ("gamma", "2,5", 2.5),
        ("gamma", "0,125", 0.125),
        ("gamma", "1.250,5", 1250.5),
        ("gamma", "1,250.5", 1250.5),
        ("gamma", "1\xa0250,5", 1250.5),
        ("gamma", None, 10),
        ("sum_frames", "YES", True),
        ("dataset", 7, "7"),
        ("crop", "0, 10, 64, 32", (0, 10, 64, 32)),
        ("crop", "[0;10;64;32]", (0, 10, 64, 32)),
        ("crop", [0, 10, 64, 32], (0, 10, 64, 32)),
    ],
)
def test_values_are_read_as_people_type_them(key, typed, value):
    assert getattr(parse_settings({key: typed}), key) == value


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"polarty": "dark"}, "unknown setting 'polarty'; did you mean 'polarity'"),
        ({"zzz": ""}, "unknown setting 'zzz'; choose from method, polarity"),
        ({"polarity": "drak"}, "did you mean 'dark'"),
        ({"store": "hdf"}, "did you mean 'hdf5'"),
        ({"frame": -1}, "'frame' cannot be -1; .* equal to 0"),
        ({"frame": "1.5"}, "'frame' cannot be '1.5'; .* integer"),
        ({"frame": True}, "give a number"),
        ({"gamma": "nan"}, "finite"),
        ({"gamma": "1,250"}, "decimals or thousands"),
        ({"batch_size": 0}, "equal to 1"),
        ({"crop": "0,0,64"}, "left,top,width,height"),
        ({"crop": "0,0,0,64"}, "left,top,width,height"),
        ({"pixel_size": 0.02}, "with its unit"),
    ],
)
def test_a_bad_setting_is_refused_in_one_line_with_the_remedy(values, message):
    with pytest.raises(LisaError, match=message) as refusal:
        parse_settings(values)
    assert "\n" not in str(refusal.value)


def test_one_config_serves_a_run_and_a_single_image():
    values = {"store": "zarr", "Batch-Size": "4", "inputs": "images", "polarity": "dark"}
    run = parse_run_settings(values)
    assert (run.store, run.batch_size, run.inputs) == ("zarr", 4, [Path("images")])
    assert parse_settings(values) == run.per_image() == Settings(polarity="dark")


def test_settings_survive_the_trip_through_json():
    run = parse_run_settings({"crop": "1,2,30,40", "pixel_size": "2 Å", "out": 2024})
    assert parse_run_settings(run.model_dump(mode="json")) == run
    assert all(field.description for field in RunSettings.model_fields.values())


def test_assignments_split_at_the_first_equals_sign():
    typed = ["dataset=a=b", "pixel-size = 2 nm", "frame=1", "frame=2"]
    assert parse_assignments(typed) == {"dataset": "a=b", "pixel_size": "2 nm", "frame": "2"}
    with pytest.raises(LisaError, match="KEY=VALUE"):
        parse_assignments(["dark"])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_file_keeps_its_text_whatever_saved_it(tmp_path, encoding):
    text = (
        "# Größe\ninputs:\n\t- 001\ndataset: 010\nout: no\nreport: no\nframe: ~\npixel_size: 2 Å\n"
    )
    path = tmp_path / "config.yaml"
    path.write_text(text, encoding, newline="\r\n")
    assert parse_run_settings(load_config(path)) == RunSettings(
        inputs=["001"], dataset="010", out="no", report=False, pixel_size="2 Å"
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"store: zarr\nstore: hdf5", "line 2 sets 'store' a second time"),
        (b"store: zarr\ncrop: [0, 1", "line 2 is not valid YAML"),
        (b"store=zarr", "write `setting: value`"),
        (b"settings:\n  store: zarr", "nests"),
        (b"stor: zarr", "config.yaml: unknown setting 'stor'; did you mean 'store'"),
        (b"dataset: H\xf6he", "save it as UTF-8"),
        (None, "cannot read the config file"),
    ],
)
def test_a_bad_config_file_is_refused_with_the_place(tmp_path, content, message):
    path = tmp_path / "config.yaml"
    if content:
        path.write_bytes(content)
    with pytest.raises(LisaError, match=message):
        load_config(path)


def test_a_config_file_of_comments_means_the_defaults(tmp_path):
    (tmp_path / "config.yaml").write_text("---\n# store: zarr\n")
    assert load_config(tmp_path / "config.yaml") == {}
