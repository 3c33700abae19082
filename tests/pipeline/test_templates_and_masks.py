"""`like` and `mask` are dependencies of a run, as its images are."""

import numpy as np
import pytest
import tifffile

from lisa_stages import LisaError
from lisa_stages.pipeline.plan import make_plan
from lisa_stages.settings import parse_run_settings


def sheet(project, **rows):
    """A row for each named image, with its cells `like`, `sites` and `mask`."""
    lines = [f"{project.IMAGES}/{name}.npy\t{cells}" for name, cells in rows.items()]
    project.settings["samples"] = path = project.root / "sheet.tsv"
    path.write_text("\n".join(["path\tlike\tsites\tmask", *lines]), "utf-8")


def plan(project):
    places = {"inputs": project.images, "out": project.out}
    return make_plan(parse_run_settings(project.settings | places))


def redone_samples(project):
    before = project.snapshot(project.out / "logs")
    project.run()
    logs = project.snapshot(project.out / "logs").items()
    batches = {path.parent.name for path, state in logs if before.get(path) != state}
    return {name for name, batch in plan(project).samples.items() if batch in batches}


@pytest.fixture
def series(empty_project):
    for number, name in enumerate("abcd"):
        empty_project.add(name, 10 + number)
    empty_project.settings |= {"batch_size": 9, "max_rounds": 1}
    return empty_project


def test_a_changed_template_or_mask_redoes_what_depends_on_it_and_nothing_else(series):
    mask, left = series.images / "left.tif", np.arange(128) < np.full((128, 1), 80)
    tifffile.imwrite(mask, left.astype(np.uint8))
    masked = f"\t\t{series.IMAGES}/left.tif"
    sheet(series, a="a", b="a", d=masked)
    series.run()
    records = series.records()
    assert {name: it["told"] for name, it in records.items()} == {
        "a": {},
        "b": {"like": "a"},
        "c": {},
        "d": {"mask": True},
    }

    sheet(series, a="\t2", b="a", d=masked)
    tifffile.imwrite(mask, left.astype(np.uint8))  # the same again
    assert redone_samples(series) == {"a", "b"}
    assert [len(series.records()[name]["layers"]) for name in "abc"] == [2, 2, 1]

    tifffile.imwrite(mask, (~left).astype(np.uint8))
    assert redone_samples(series) == {"d"}
    assert (
        records["d"]["layers"][0]["origin"][0]
        < 80
        < series.records()["d"]["layers"][0]["origin"][0]
    )

    mask.unlink()
    with pytest.raises(LisaError, match="would lose the results of 'd'; bring that mask back"):
        plan(series)


def test_a_template_without_an_answer_fails_its_followers_and_says_why(series):
    (series.images / "a.npy").write_bytes(b"not an image")
    np.save(series.images / "c.npy", np.zeros((64, 64)))
    sheet(series, b="a", d="c")
    series.run(status=1)
    assert "its template 'a' failed" in series.records()["b"]["error"]
    assert "its template 'c' has no lattice" in series.records()["d"]["error"]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"b": "aa"}, "'b' is to be like 'aa', which is no sample of this run; did you mean 'a'"),
        ({"a": "b", "b": "c", "c": "b"}, "circle: 'b' follows 'c' follows 'b'"),
    ],
)
def test_a_template_that_cannot_be_reached_is_refused_before_any_work(series, rows, message):
    sheet(series, **rows)
    with pytest.raises(LisaError, match=message):
        plan(series)


def test_followers_never_share_a_batch_with_a_template_even_when_all_change(series):
    plan(series).save()
    sheet(series, a="d", b="a", c="a", d="\t2")
    homes = plan(series).samples
    assert homes["b"] == homes["c"]
    assert len({homes[name] for name in "abd"}) == 3
