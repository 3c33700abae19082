import numpy as np
import pytest
from numpy.testing import assert_array_equal

from lisa_stages import LisaError, read_image

HEIGHTS = np.random.default_rng(0).normal(900, 700, (18, 20)).round(2)
GERMAN = str.maketrans(",.", ".,")


def table(separator, cell=str, values=HEIGHTS, end=""):
    return "".join(separator.join(map(cell, row)) + end + "\n" for row in values.tolist())


def read(tmp_path, text, encoding="utf-8"):
    (tmp_path / "a.txt").write_bytes(text.encode(encoding))
    return read_image(tmp_path / "a.txt").values


def labelled(columns, rows):
    lines = zip(rows, table(",").splitlines(), strict=True)
    return ",".join(["", *map(str, columns)]) + "\n" + "".join(f"{a},{b}\n" for a, b in lines)


FORMS = {
    "aligned": table(" ", "{:10.2f}".format),
    "comma and space": table(", "),
    "tabs, one at the end": table("\t", end="\t"),
    "quoted": table(",", '"{}"'.format),
    "semicolons and decimal commas": table(";").translate(GERMAN),
    "spaces and decimal commas": table(" ").translate(GERMAN),
    "thousands": table("\t", "{:,.2f}".format),
    "German thousands": table(";", "{:,.2f}".format).translate(GERMAN),
    "Fortran": table(" ", "{:.8E}".format).replace("E", "D"),
    "true minus": table(",").replace("-", "−"),
    "old Mac": table(",").replace("\n", "\r"),
    "comments and a size": "# Channel: Z\n% 2024\n20 18\n" + table(" ") + "end of data\n",
    "title and empty rows": "Scan 3" + "," * 19 + "\n,,,\n" + table(",", end="\n"),
    "empty first column": "".join(f";{line}\n" for line in table(";").splitlines()),
    "numbered": labelled(range(20), range(18)),
    "coordinates": labelled(np.arange(20) / 8, np.arange(18) / -4),
    "named": labelled([f"V{n}" for n in range(20)], [f"row {n}" for n in range(18)]),
    "numbered without a corner": labelled(range(1, 21), range(1, 19))[1:],
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_is_the_same_however_it_is_laid_out(tmp_path, form):
    assert_array_equal(read(tmp_path, FORMS[form]), HEIGHTS)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_matrix_is_the_same_in_any_encoding(tmp_path, encoding):
    assert_array_equal(read(tmp_path, "Höhe in µm\r\n" + table("\t"), encoding), HEIGHTS)


def test_the_whole_image_tells_thousands_from_decimals(tmp_path):
    counts = np.abs(HEIGHTS).astype(int)
    grouped = table("\t", "{:,}".format, counts)
    assert_array_equal(read(tmp_path, grouped), counts)
    assert_array_equal(read(tmp_path, grouped.translate(GERMAN)), counts)
    decimals = table("\t", "{:.3f}".format, (counts + 1000) / 1000).translate(GERMAN)
    assert_array_equal(read(tmp_path, decimals), (counts + 1000) / 1000)


@pytest.mark.parametrize("gap", ["", "NaN", "NA", "#N/A", "#DIV/0!", "-"])
@pytest.mark.parametrize("form", ["comma and space", "numbered"])
def test_a_missing_value_keeps_its_place(tmp_path, form, gap):
    expected = HEIGHTS.copy()
    expected[0, 0] = np.nan
    assert_array_equal(read(tmp_path, FORMS[form].replace(str(HEIGHTS[0, 0]), gap, 1)), expected)


def test_a_lost_scan_line_keeps_its_place_and_an_empty_row_is_reported(tmp_path):
    expected = HEIGHTS.copy()
    expected[5] = np.nan
    text = table(",", values=expected)
    assert_array_equal(read(tmp_path, text), expected)
    assert_array_equal(read(tmp_path, text.replace("nan", "")), np.delete(HEIGHTS, 5, axis=0))
    assert "write NaN" in read_image(tmp_path / "a.txt").notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (table(" ")[:-40], "line 18 has 15 values where the others have 20"),
        (table(",").replace(str(HEIGHTS[2, 3]), "about 9"), "'about 9' on line 3 is not a number"),
        (table(" ", values=HEIGHTS.reshape(-1, 2)), "2 columns, such as a spectrum"),
        ("Notes on the sample\n", "no rows of numbers"),
    ],
    ids=["cut short", "a word", "a spectrum", "prose"],
)
def test_what_is_no_matrix_is_refused_with_the_line(tmp_path, text, cause):
    with pytest.raises(LisaError, match=cause):
        read(tmp_path, text)
