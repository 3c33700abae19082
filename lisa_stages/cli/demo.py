"""`lisa demo`: the pipeline on simulated images."""

from pathlib import Path
from typing import Annotated

import typer

from lisa_stages.cli.options import Cores
from lisa_stages.cli.run import run_and_show
from lisa_stages.errors import LisaError


def demo(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the images and the results.")
    ] = Path("demo"),
    cores: Cores = None,
) -> None:
    """Simulate a few images and run the pipeline on them."""
    from lisa_stages.io.stores import layout
    from lisa_stages.pipeline import folder
    from lisa_stages.simulate import demo_scenes

    scenes = demo_scenes()
    images = [out / "demo-images" / f"{name}.tif" for name in scenes]
    if (out / layout.PLAN).exists() and not images[0].parent.exists():
        raise LisaError(f"{out} holds a run that the demo would replace; choose another folder")
    with folder.claim(out):
        images[0].parent.mkdir(exist_ok=True)
        for image, scene in zip(images, scenes.values(), strict=True):
            scene.save(image)
    print(f"Simulated {len(images)} images, each beside its truth, in {images[0].parent}")
    run_and_show({"inputs": images, "out": out}, cores=cores)
