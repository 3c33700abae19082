import csv

import pytest
from rich.console import Console

from lisa_stages.io.tables import write_tables
from lisa_stages.report.terminal import summary_table


@pytest.fixture
def doubted(records):
    other = {"reading": "A larger cell.", "setting": "cell=20 px"}
    doubts = ["Peaks are left."]
    return records["grains"] | {"doubts": doubts, "cautions": doubts, "alternatives": [other]}


def test_the_table_of_samples_says_which_are_doubtful_and_why(records, doubted, tmp_path):
    write_tables([records["bilayer"], doubted], tmp_path)
    with (tmp_path / "samples.csv").open(encoding="utf-8") as table:
        firm, doubtful = csv.DictReader(table)
    assert (firm["doubtful"], firm["doubts"]) == ("False", "")
    assert (doubtful["doubtful"], doubtful["doubts"]) == ("True", "Peaks are left.")
    assert doubtful["alternatives"] == "A larger cell. Try --set 'cell=20 px'"


def test_the_terminal_names_a_doubtful_sample_among_many(records, doubted, capsys):
    firm = [records["bilayer"] | {"sample": f"firm{number}"} for number in range(60)]
    Console(width=200).print(summary_table([*firm, doubted]))
    lines = capsys.readouterr().out.splitlines()
    assert lines[2].split()[:3] == ["grains", "ok,", "doubtful"]
    assert lines[-1].startswith("1 answer is doubtful: 'grains'.")
