import shutil
from pathlib import Path

import numpy as np
import pytest

from lisa_stages import simulate as sim
from lisa_stages.io.stores import read_records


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

    def redone(self, *extra, **options):
        """Run, and return the steps whose stores were written, as a set for each batch."""
        before = self.snapshot(self.out / "stages")
        self.run(*extra, **options)
        steps = {}
        for path, state in self.snapshot(self.out / "stages").items():
            if path.suffix == ".h5" and before.get(path) != state:
                steps.setdefault(path.parent.name, set()).add(path.stem)
        return steps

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
def unrun(finished, empty_project):
    """The finished run's images, with no output yet."""
    shutil.copytree(finished.images, empty_project.images)
    return empty_project
