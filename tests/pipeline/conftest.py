import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from lisa_stages import simulate as sim
from lisa_stages.io.stores import read_records
from lisa_stages.pipeline import WORKFLOW


class Project:
    """A folder of images and, beside it, the output folder of runs on them."""

    # What a shell or a Snakemake pattern would trip over.
    IMAGES, OUT = "my {images} $HOME [é]", "out {batch} $x 'q'"

    def __init__(self, root, lisa):
        self.root, self._lisa = root, lisa
        self.images, self.out = root / self.IMAGES, root / self.OUT
        self.settings = {"batch_size": 2, "max_rounds": 2, "report": False}

    def add(self, name, *angles, spacing=12):
        """Plant a square lattice at each angle, and return the scene."""
        crystals = [sim.crystal(spacing + 5 * n, angle=angle) for n, angle in enumerate(angles)]
        scene = sim.render(crystals, (128, 128), noise=0.03, seed=len(name))
        self.images.mkdir(exist_ok=True)
        np.save(self.images / f"{name}.npy", scene.image)
        return scene

    def arguments(self, **settings):
        assignments = [f"--set={key}={value}" for key, value in (self.settings | settings).items()]
        return ["run", self.images, "--out", self.out, "--cores", "2", *assignments]

    def run(self, *extra, status=0, env=None, **settings):
        return self._lisa(*self.arguments(**settings), *extra, status=status, env=env)

    def snakemake(self, *arguments, status=0, snakefile=WORKFLOW / "Snakefile", **options):
        """Run plain Snakemake beside the images, and return all that it printed."""
        done = subprocess.run(
            [sys.executable, "-P", "-m", "snakemake", "-s", snakefile, "-c1", *map(str, arguments)],
            **{"cwd": self.root, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT} | options,
            text=True,
        )
        assert done.returncode == status, done.stdout
        return done.stdout

    def config(self, **settings):
        """Options that give plain Snakemake the settings of `run`."""
        config = {"inputs": str(self.images), "out": str(self.out)} | self.settings | settings
        (self.root / "config.json").write_text(json.dumps(config))
        return ["--configfile", self.root / "config.json"]

    def state(self):
        """Every file of the output folder but Snakemake's own."""
        return {p: it for p, it in self.snapshot(self.out).items() if ".snakemake" not in p.parts}

    def redone(self, *extra, **options):
        """Run, and return the steps whose stores were written, as a set for each batch."""
        before = self.snapshot(self.out / "stages")
        self.run(*extra, **options)
        steps = {}
        for path, state in self.snapshot(self.out / "stages").items():
            if path.suffix == ".h5" and before.get(path) != state:
                steps.setdefault(path.parent.name, set()).add(path.stem)
        return steps

    def copy_code(self, name, stage=None, ending=""):
        """A copy of the package and the workflow, with more code at the end of one stage."""
        copy = self.root / name
        for folder in ("lisa_stages", "workflow", "profiles", "config"):
            shutil.copytree(WORKFLOW / folder, copy / folder, copy_function=shutil.copy)
        shutil.copy(WORKFLOW / "Snakefile", copy)
        if stage:
            with (copy / "lisa_stages" / "stages" / f"{stage}.py").open("a") as source:
                source.write(f"\n{ending}\n")
        return copy

    def stored(self, out=None):
        """The store and the name of each group that plain readers find in the HDF5 stores."""
        groups = []
        for path in (out or self.out).glob("stages/*/*.h5"):
            with h5py.File(path) as store:
                groups += [(path.stem, name) for name in store]
        return sorted(groups)

    def records(self):
        return {record["sample"]: record for record in read_records(self.out)}

    @staticmethod
    def snapshot(folder):
        files = filter(Path.is_file, folder.rglob("*"))
        return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


@pytest.fixture
def empty_project(tmp_path, lisa):
    return Project(tmp_path, lisa)


@pytest.fixture(scope="session")
def finished(tmp_path_factory, lisa):
    """A finished run, only to look at. Batch 0001 holds a and b, and batch 0002 holds c."""
    project = Project(tmp_path_factory.mktemp("finished"), lisa)
    project.scenes = {
        "a": project.add("a", 10, 47),
        "b": project.add("b", 25),
        "c": project.add("c", 70),
    }
    project.run()
    return project


@pytest.fixture
def project(finished, empty_project):
    """A copy of the finished run, to change."""
    shutil.copytree(finished.root, empty_project.root, dirs_exist_ok=True)
    return empty_project


@pytest.fixture
def single(empty_project):
    """One image and one round, not yet run: the least that makes a whole run."""
    empty_project.add("a", 10)
    empty_project.settings["max_rounds"] = 1
    return empty_project


@pytest.fixture
def as_a_user():
    """What to put before a command so that it obeys permissions, as root otherwise does not."""
    rights = "-dac_override,-dac_read_search"
    return ["setpriv", f"--bounding-set={rights}", f"--inh-caps={rights}"] * (os.geteuid() == 0)


@pytest.fixture
def unrun(finished, empty_project):
    """The finished run's images, with no output yet."""
    shutil.copytree(finished.images, empty_project.images)
    return empty_project
