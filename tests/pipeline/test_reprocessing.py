import os
import shutil

import pytest

from lisa_stages import LisaError, open_stage
from lisa_stages.io.stores import count_rounds
from lisa_stages.loop import ROUND

STEPS = ["preprocess", *(f"{stage}-{n}" for n in (1, 2) for stage in ROUND), "analysis"]


def steps_from(first):
    return set(STEPS[STEPS.index(first) :])


def outputs(project):
    """The state of every file but the logs and the record of the inputs' dates."""
    return {
        path: state
        for path, state in project.snapshot(project.out).items()
        if not {"logs", ".snakemake", "batch.json"} & set(path.relative_to(project.out).parts)
    }


def test_a_repeated_run_does_nothing_even_if_the_project_was_copied_or_touched(project):
    (project.images / "a.npy").touch()
    before = outputs(project)
    assert "Nothing has changed" in project.run().stdout
    assert outputs(project) == before


def test_an_added_image_redoes_no_finished_batch(project):
    project.add("0_sorts_first", 33)
    assert project.redone() == {"0003": set(STEPS)}
    assert list(project.records()) == ["0_sorts_first", "a", "b", "c"]


def test_a_replaced_image_is_redone_though_its_size_and_date_are_the_same(project):
    image = project.images / "c.npy"
    was = image.stat()
    project.add("c", 70, spacing=16)
    os.utime(image, ns=(was.st_atime_ns, was.st_mtime_ns))
    assert image.stat().st_size == was.st_size
    assert project.redone() == {"0002": set(STEPS)}
    (layer,) = project.records()["c"]["layers"]
    assert abs(complex(*layer["b1"])) == pytest.approx(16, abs=0.05)


def test_a_removed_image_leaves_the_results_and_no_one_elses_file_is_touched(project):
    project.run(report=True)
    pages = set(project.out.glob("report/**/*.html"))
    folders = [project.out, *filter(lambda path: path.is_dir(), project.out.glob("[!.]*/**/"))]
    theirs = [folder / name for folder in folders for name in ("notes.txt", "mine.h5")]
    for path in theirs:
        path.write_text("mine")
    (project.images / "c.npy").unlink()
    images = project.snapshot(project.images)

    assert project.redone(report=True) == {}
    assert list(project.records()) == ["a", "b"]
    assert len(pages - set(project.out.glob("report/**/*.html"))) == 1
    assert {path.name for path in project.out.glob("stages/0002/*")} == {"notes.txt", "mine.h5"}
    assert all(path.read_text() == "mine" for path in theirs)
    assert project.snapshot(project.images) == images


def test_a_run_names_the_samples_that_left_the_folder_but_a_dry_run_removes_none(project):
    (project.images / "c.npy").unlink()
    assert "Removed" not in project.run("--", "--dry-run").stdout
    assert "of 1 sample that the inputs no longer list: 'c'." in project.run().stdout


def test_a_run_on_wholly_other_images_is_refused_and_loses_nothing(project):
    before = outputs(project)
    shutil.rmtree(project.images)
    project.add("tuesday", 20)
    assert "holds the results of other images, such as 'a'" in project.run(status=2).stderr
    assert outputs(project) == before


def test_a_changed_setting_redoes_its_stage_and_later_ones_without_snakemakes_memory(project):
    shutil.rmtree(project.out / ".snakemake")
    later = steps_from("correction-1")
    assert project.redone(cell="12 px") == {"0001": later, "0002": later}
    assert project.records()["a"]["provenance"]["settings"]["cell"] == "12 px"


def test_a_dry_run_lists_that_work_and_changes_nothing(project):
    before = project.state()
    listed = project.run("--", "--dry-run", cell="12 px").stdout
    assert "output: stages/0001/correction-1.h5" in listed
    assert "output: stages/0001/candidates-1.h5" not in listed
    assert project.state() == before


def test_no_stale_round_reaches_the_results(project):
    assert count_rounds(project.out, "a") == 2
    project.run(max_rounds=1)
    assert project.records()["a"]["rounds"] == count_rounds(project.out, "a") == 1
    assert not list(project.out.glob("stages/*/*-2.h5"))
    with pytest.raises(LisaError, match="ended with round 1"):
        open_stage(project.out, "a", "peaks", 2)


def test_reinstalling_redoes_nothing_but_changed_stage_code_redoes_its_work(project):
    assert project.redone(env={"PYTHONPATH": str(project.copy_code("installed"))}) == {}
    edited = project.copy_code("edited", "correction", "EDITED = True")
    later = steps_from("correction-1")
    assert project.redone(env={"PYTHONPATH": str(edited)}) == {"0001": later, "0002": later}


def test_a_clone_runs_its_own_code_whatever_is_installed(single):
    clone = single.copy_code("clone", "preprocess", "print('the clone at work')")
    single.snakemake("until_preprocess", *single.config(), snakefile=clone / "Snakefile")
    assert "the clone at work" in (single.out / "logs" / "0001" / "preprocess.log").read_text()


def test_an_image_that_returns_after_a_cut_short_run_gets_its_own_answer(project, finished):
    project.add("c", 70, spacing=16)
    project.run("--until", "preprocess")
    project.add("c", 70)
    project.run()
    assert project.records() == finished.records()


def test_a_report_that_is_turned_off_stays_only_while_it_is_current(single):
    single.run(report=True)
    single.run()
    assert len(list(single.out.glob("report/**/*.html"))) == 2
    single.run(cell="12 px")
    assert not list(single.out.glob("report/**/*.html"))


def test_a_deleted_table_or_folder_of_pages_is_made_again(single):
    single.run(report=True)
    (single.out / "lattices.csv").unlink()
    shutil.rmtree(single.out / "report" / "samples")
    assert single.redone(report=True) == {}
    assert (single.out / "lattices.csv").exists()
    assert (single.out / "report" / "samples" / "a.html").exists()


def test_a_sample_that_now_fails_loses_its_page(single):
    single.run(report=True)
    (single.images / "a.npy").write_text("no image")
    single.run(report=True, status=1)
    assert not list(single.out.glob("report/samples/a.*"))
