"""Whatever has been done to a project, a completed run gives the results of a fresh folder.

LISA_HISTORIES=20 tries that many histories, where the default is short.
"""

import csv
import os
import random
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

SETTINGS = {
    "gamma": (10, 5),
    "cell": ("", "12 px"),
    "sites": ("", 2),
    "max_rounds": (1, 2),
    "keep": ("all", "small"),
    "report": (0, 1),
}

COLUMNS = ("gamma", "cell", "sites", "max_rounds")


class History:
    """A project whose images lie in folders that stand for disks, and the things done to it."""

    def __init__(self, project, command, seed):
        self.project, self.command, self.random = project, command, random.Random(seed)
        self.project.settings |= {name: values[0] for name, values in SETTINGS.items()}
        self.hidden = project.root / "unmounted"
        self.count = 0
        self.rows, self.told = {}, {}
        self.project.settings["batch_size"] = 3
        for _ in range(3):
            self.add_image()

    def images(self):
        return sorted(self.project.images.glob("*/*.npy"))

    def plant(self, path):
        self.project.add(path.stem, self.random.randrange(90), spacing=self.random.randrange(9, 15))
        path.parent.mkdir(exist_ok=True)
        (self.project.images / path.name).rename(path)

    def add_image(self):
        self.count += 1
        self.plant(self.project.images / f"disk{self.count}" / f"image{self.count}.npy")

    def change_image(self):
        self.plant(self.random.choice(self.images()))

    def remove_image(self):
        # The first stays, since a run on wholly other images is refused.
        if others := self.images()[1:]:
            image = self.random.choice(others)
            shutil.rmtree(image.parent)
            self.rows.pop(image, None)
            self.told.pop(image, None)
            for told in self.told.values():
                if told.get("like") == image.stem:
                    del told["like"]
            self.write_sheet()

    def change_row(self):
        image, name = self.random.choice(self.images()), self.random.choice(COLUMNS)
        self.rows[image] = {name: self.random.choice(SETTINGS[name])}
        self.write_sheet()

    def change_template(self):
        """An image follows an earlier one or no longer any, so there are chains but no circles."""
        if len(images := self.images()) > 1:
            template, follower = sorted(self.random.sample(images, 2))
            told = self.told.setdefault(follower, {})
            told["like"] = "" if told.get("like") == template.stem else template.stem
            self.write_sheet()

    def change_mask(self):
        """It is drawn anew for all that have it, and one more image gets it."""
        mask = self.project.root / "mask.npy"
        np.save(mask, np.indices((128, 128))[1] < self.random.randrange(80, 128))
        self.told.setdefault(self.random.choice(self.images()), {})["mask"] = mask.name
        self.write_sheet()

    def write_sheet(self):
        """It gives some images a setting of their own. The rest come from the folder."""
        sheet = self.project.root / "sheet.csv"
        with sheet.open("w", encoding="utf-8", newline="") as file:
            table = csv.DictWriter(file, ["path", *COLUMNS, "like", "mask"])
            table.writeheader()
            for image in (listed := self.rows | self.told):
                table.writerow(
                    {"path": image} | self.rows.get(image, {}) | self.told.get(image, {})
                )
        self.project.settings["samples"] = sheet if listed else ""

    def hide_image(self):
        self.complete()
        image, before = self.random.choice(self.images()), self.project.state()
        image.rename(self.hidden)
        assert "to drop them for good" in self.project.run(status=2).stderr
        assert self.project.state() == before
        self.hidden.rename(image)

    def change_setting(self, name=None):
        name = name or self.random.choice(list(SETTINGS))
        (self.project.settings[name],) = set(SETTINGS[name]) - {self.project.settings[name]}

    def change_setting_and_back(self):
        name = self.random.choice(list(SETTINGS))
        self.change_setting(name)
        self.interrupt()
        self.change_setting(name)

    def delete_metadata(self):
        shutil.rmtree(self.project.out / ".snakemake", ignore_errors=True)

    def delete_store(self):
        if stores := sorted(self.project.out.glob("stages/*/*.h5")):
            self.random.choice(stores).unlink()

    def interrupt(self):
        """Signal a run once it has started a few jobs, unless it ends first."""
        results, logs = self.project.out / "results.jsonl", self.dated_logs()
        had_results, jobs = results.exists(), self.random.randrange(1, 8)
        how = self.random.choice([signal.SIGINT, signal.SIGKILL])
        command = [*self.command, *self.project.arguments()]
        with subprocess.Popen(command, start_new_session=True) as process:
            while process.poll() is None and len(self.dated_logs() - logs) < jobs:
                time.sleep(0.01)
            if process.poll() is None:
                os.killpg(process.pid, how)
        assert results.exists() >= had_results

    def dated_logs(self):
        try:
            return {(it, it.stat().st_mtime_ns) for it in self.project.out.glob("logs/*/*.log")}
        except FileNotFoundError:  # Snakemake deletes a log as its job starts
            return set()

    def complete(self):
        self.project.run()
        fresh = self.project.root / "fresh"
        self.project.run("--out", fresh, batch_size=9)
        assert results(self.project.out, self.project) == results(fresh, self.project)
        if self.project.settings["keep"] == "all":
            # A small store that is current may have stayed beside the full ones.
            full = [each for each in self.project.stored() if each[0] != "small"]
            assert full == self.project.stored(fresh)
        else:
            assert self.project.stored() == self.project.stored(fresh)
        shutil.rmtree(fresh)


def results(out, project):
    files = [out / "results.jsonl", *out.glob("*.csv")]
    files += out.glob("report/**/*.html") if project.settings["report"] else []
    return {file.relative_to(out): file.read_bytes() for file in files}


EVENTS = [
    *(History.add_image, History.change_image, History.remove_image, History.hide_image),
    *(History.change_setting, History.change_setting_and_back, History.interrupt),
    *(History.delete_metadata, History.delete_store, History.change_row, History.complete),
    *(History.change_template, History.change_mask),
]


@pytest.mark.parametrize("seed", range(int(os.environ.get("LISA_HISTORIES", 1))))
def test_after_any_history_a_completed_run_equals_a_fresh_one(empty_project, lisa_command, seed):
    history = History(empty_project, lisa_command, seed)
    history.change_template()
    history.change_mask()
    history.project.run()
    # Each kind of event once, so that even one history has them all, and a few more.
    events = EVENTS + history.random.choices(EVENTS, k=3)
    history.random.shuffle(events)
    for event in (*events, History.complete):
        print(event.__name__)
        event(history)
