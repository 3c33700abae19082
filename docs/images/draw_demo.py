"""Draw the README's figure from a run of the demo.

lisa demo --out demo && python docs/images/draw_demo.py demo
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from lisa_stages import open_stage, read_image
from lisa_stages.analysis.record.wording import vacancies
from lisa_stages.io.stores import read_record
from lisa_stages.report.canvas import LARGE
from lisa_stages.report.colours import crystal_colour, rgb
from lisa_stages.report.drawing import Panel, contrast_limits, grey_picture
from lisa_stages.report.figures import draw_figure
from lisa_stages.report.panels import Gallery

SAMPLES = {
    "twisted_bilayer": "A twisted bilayer",
    "polycrystal": "A polycrystal",
    "perovskite": "A perovskite",
}


def peeled(bilayer: Gallery) -> Panel:
    """The first crystal's separated layers on the left, the second's on the right, both between."""
    separated = bilayer.analysis["separated"].values
    across = np.linspace(0, 1, separated.shape[-1])
    picture = np.zeros((*separated.shape[1:], 3))
    for crystal, shown in zip(
        bilayer.record["crystals"], (across < 2 / 3, across > 1 / 3), strict=True
    ):
        image = separated[crystal["layers"]].max(axis=0)
        level = np.clip(image / np.quantile(image, 0.97), 0, 1) ** 1.3 * shown
        picture += level[..., None] * rgb(crystal_colour(crystal["crystal"]))
    return bilayer.canvas.panel("", Image.fromarray(picture.clip(0, 255).astype(np.uint8)))


def main(run: Path) -> None:
    galleries, given = [], []
    for name, title in SAMPLES.items():
        galleries.append(Gallery(read_record(run, name), open_stage(run, name, "analysis")))
        image = read_image(run / "demo-images" / f"{name}.tif").values
        picture = grey_picture(image, contrast_limits(image), LARGE)
        given.append(galleries[-1].canvas.panel(title, picture))

    bilayer, metal, oxide = galleries
    (pair,) = bilayer.record["relations"]
    turns = ", ".join(f"{each['twist_deg']:.1f}°" for each in metal.record["relations"])
    answers = [
        (
            peeled(bilayer),
            "Twist {twist_deg:.2f}°, moiré period {moire_period_px:.0f} px".format(**pair),
        ),
        (metal.grains()[0], f"{len(metal.record['crystals'])} grains, which meet at {turns}"),
        (
            oxide.overlay(),
            f"{len(oxide.record['layers'])} sublattices, {vacancies(oxide.record)} vacancies",
        ),
    ]
    found = [
        replace(panel, title=title, marks=[replace(marks, label="") for marks in panel.marks])
        for panel, title in answers
    ]
    figure = draw_figure(Figure(), given + found)
    for axes in figure.axes:
        axes.set_title(axes.get_title("left"), loc="left", fontsize=13)
    options = {"quality": 62, "optimize": True}
    figure.savefig(Path(__file__).with_name("demo.jpg"), dpi=96, pil_kwargs=options)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
