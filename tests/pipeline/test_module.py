"""The workflow as a module of another, as docs/pipeline.md shows it."""

import re
import shutil

import pytest

from lisa_stages import open_stage
from lisa_stages.pipeline import WORKFLOW


@pytest.fixture
def host(single):
    page = (WORKFLOW / "docs" / "pipeline.md").read_text("utf-8")
    (example,) = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    (single.root / "Snakefile").write_text(example)
    (single.root / "images").symlink_to(single.images)
    single.out = single.root / "lattices"
    return single


def edit(host, old, new):
    snakefile = host.root / "Snakefile"
    assert old in snakefile.read_text()
    snakefile.write_text(snakefile.read_text().replace(old, new))


def test_the_manuals_example_runs_and_follows_a_changed_setting_without_metadata(host):
    host.snakemake(snakefile="Snakefile")
    assert (host.root / "layers.txt").read_text().strip() == "1"
    assert "Nothing to be done" in host.snakemake(snakefile="Snakefile")

    shutil.rmtree(host.root / ".snakemake")
    edit(host, '"max_rounds": 2', '"max_rounds": 1, "crop": "0,0,4,4"')
    host.snakemake(snakefile="Snakefile")
    assert (host.root / "layers.txt").read_text().strip() == "0"


def test_a_modules_prefix_goes_before_its_output_folder(host):
    edit(host, "module lisa:\n", 'module lisa:\n    prefix:\n        "my prefix"\n')
    host.snakemake("lisa_until_preprocess", snakefile="Snakefile")
    assert "image" in open_stage(host.root / "my prefix" / "lattices", "a", "preprocess")
    assert not host.out.exists()
