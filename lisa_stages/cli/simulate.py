"""`lisa simulate`: an image, and its truth beside it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lisa_stages.cli.distance import parse_lattice
from lisa_stages.errors import LisaError


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def simulate(
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", help="The .tif, .npy or .png file to write.")
    ],
    size: Annotated[str, _option("W[xH]", "The width, or width and height, in pixels.")] = "512",
    motif: Annotated[
        str,
        _option(
            "NAME",
            "square, hexagonal, graphene, dichalcogenide, kagome, perovskite, perovskite-oxygen, "
            "dumbbells, or glass for no lattice.",
        ),
    ] = "square",
    spacing: Annotated[float, _option("PX", "The length of b1, or a glass's closest gap.")] = 12,
    angle: Annotated[float, _option("DEG", "The angle of b1, from +x towards +y.")] = 0,
    lattice: Annotated[
        list[str] | None,
        _option("B1,B2", "A lattice as in `lisa distance`, for spacing and angle. Repeatable."),
    ] = None,
    twist: Annotated[
        list[float] | None, _option("DEG", "Lay a turned copy over it. Repeatable.")
    ] = None,
    grain: Annotated[
        list[float] | None, _option("DEG", "Add a grain turned by this angle. Repeatable.")
    ] = None,
    vacancies: Annotated[float, _option("SHARE", "The chance that a site is empty.")] = 0,
    jitter: Annotated[float, _option("PX", "The standard deviation of each position.")] = 0,
    strays: Annotated[int, _option("N", "Particles scattered at random.")] = 0,
    bend: Annotated[float, _option("PX", "Sway the rows sideways by up to this much.")] = 0,
    sigma: Annotated[float, _option("PX", "A particle's standard deviation.")] = 1.35,
    combine: Annotated[
        str, _option("sum|max", "How particles overlap; the paper's is max.")
    ] = "sum",
    background: Annotated[float, _option("LEVEL", "Added everywhere; a particle is 1.")] = 0,
    shading: Annotated[float, _option("SHARE", "How uneven the illumination is.")] = 0,
    counts: Annotated[
        float | None, _option("N", "Add shot noise, with this mean count at brightness 1.")
    ] = None,
    noise: Annotated[float, _option("LEVEL", "The standard deviation of Gaussian noise.")] = 0,
    seed: Annotated[int, _option("N", "The same seed gives the same image.")] = 0,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace existing files.")] = False,
) -> None:
    """Make an image with a known answer, which is saved beside it as NAME.truth.json."""
    from lisa_stages import simulate as sim
    from lisa_stages.simulate.scene import truth_path

    truth = truth_path(image)
    for path in (image, truth):
        if path.exists() and not overwrite:
            raise LisaError(f"{path} exists; choose another name, or pass --overwrite")
    rows, columns = shape = _parse_size(size)

    specimens: list[sim.Crystal] | sim.Glass
    if motif == "glass":
        if any((lattice, twist, grain, vacancies, jitter, bend, angle)):
            raise LisaError("a glass has no lattice to turn or damage; give only its --spacing")
        specimens = sim.Glass(spacing)
    else:
        sway = sim.wave(bend, rows, crest=complex(columns - 1, rows - 1) / 2) if bend else None
        base = sim.crystal(
            spacing, angle, motif, vacancies=vacancies, jitter=jitter, displacement=sway
        )
        specimens = [base.on(parse_lattice(text)) for text in lattice or []] or [base]
        specimens = [each.turned(turn) for each in specimens for turn in (0, *(twist or []))]
        if grain:
            angles = (0, *grain)
            specimens = [
                g for each in specimens for g in sim.grains(each, angles, shape, seed=seed)
            ]

    scene = sim.render(
        specimens,
        shape,
        sigma=sigma,
        combine=combine,  # type: ignore[arg-type]
        strays=strays,
        background=background,
        shading=shading,
        counts=counts,
        noise=noise,
        seed=seed,
    )
    scene.save(image)
    print(f"Wrote {image} ({columns} × {rows} px, layers: {len(scene.layers)}) and {truth}")


def _parse_size(text: str) -> tuple[int, int]:
    """(rows, columns)."""
    sides = text.lower().replace("×", "x").split("x")
    if len(sides) > 2 or not all(side.strip().isdecimal() and int(side) for side in sides):
        raise LisaError(f"cannot read the size {text!r}; write it as 512 or 640x480")
    return int(sides[-1]), int(sides[0])
