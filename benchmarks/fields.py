"""Accuracy and resolution of moiré maps, waves, straightening, profiles, domains and sizes.

    python benchmarks/fields.py [--seeds N] [PART]...

Prints the figures of docs/fields.md, and exits with 1 if a target is missed.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator

import numpy as np
from answers import DETECTOR, Row, main, placed, streams

from lisa_stages import separate, simulate
from lisa_stages.analysis.lattices.specimen import cycles

SIDE = 384
MIDDLE = (SIDE - 1) * (0.5 + 0.5j)
PIXELS = np.arange(SIDE) + 1j * np.arange(SIDE)[:, None]
THIRDS = np.exp(2j * np.pi * np.arange(3) / 3)
# False calls are rare, so scenes without the feature get so many times the seeds.
BLANKS_A_SEED = 5


def rms(values) -> float:
    return float(np.sqrt(np.nanmean(np.abs(np.hstack(values)) ** 2)))


def turn(degrees):
    return np.exp(1j * np.radians(degrees))


def star(b1: complex) -> np.ndarray:
    """A hexagonal lattice's three shortest wave vectors."""
    return 2j / (3**0.5 * np.conj(b1)) * THIRDS


def cosines(vectors, points, phase=0):
    return sum(np.cos(2 * np.pi * cycles(each, points) + phase) for each in vectors)


def creep(rng: np.random.Generator) -> np.ndarray:
    """Where each pixel of a scan really lay."""
    return PIXELS - 10 * turn(rng.uniform(0, 360)) * np.exp(-PIXELS.imag / 90)


def nodes_of(maps) -> np.ndarray:
    return maps["node_x"].values + 1j * maps["node_y"].values[:, None]


def inner(points: np.ndarray, side: int, margin: float) -> np.ndarray:
    centred = points - (side - 1) * (0.5 + 0.5j)
    return np.maximum(abs(centred.real), abs(centred.imag)) < side / 2 - margin


def relaxed(rng: np.random.Generator, twist: float, counts: float):
    """A dichalcogenide bilayer that turns further about each AA spot, and its true local twist."""
    side, sheet = 768, simulate.crystal(12, rng.uniform(0, 60), "dichalcogenide")
    middle, waves = (side - 1) * (0.5 + 0.5j), star(sheet.b1)
    beats = waves * np.conj(2j * np.sin(np.radians(twist) / 2))

    def half(points):
        return sum(
            0.24 * np.sign(g) * np.sin(2 * np.pi * cycles(beat, points - middle))
            for g, beat in zip(waves, beats, strict=True)
        )

    def truth(points):
        curl = (half(points + 0.5) - half(points - 0.5)).imag
        return twist + np.degrees(curl - (half(points + 0.5j) - half(points - 0.5j)).real)

    sheets = [
        sheet.turned(sign * twist / 2).but(displacement=lambda r, sign=sign: sign * half(r))
        for sign in (-1, 1)
    ]
    options = DETECTOR | {"counts": counts, "sigma": 1.6, "seed": int(rng.integers(2**31))}
    return simulate.render(sheets, side, **options).image, truth


def moires(seeds: int) -> Iterator[Row]:
    """Relaxed bilayers: the share of the twist's variation that is shown, its error and noise."""
    for twist, counts in ((1.5, 30), (2.5, 30), (4, 30), (2.5, 5)):
        slopes, errors, stated, spread, windows = [], [], [], [], []
        for _, rng in streams(seeds):
            image, truth = relaxed(rng, twist, counts)
            maps = separate(image).moire()
            judged = inner(nodes_of(maps), len(image), 48)
            found, true = maps["twist"].values[judged], truth(nodes_of(maps)[judged])
            slopes.append(np.polyfit(true, found, 1)[0])
            errors.append(found - true)
            spread.append(true.std())
            stated.append(maps.attrs["twist_noise_deg"])
            windows.append(maps.attrs["window_px"] / 12)
        yield Row(
            f"{twist}°, {counts} counts",
            f"{np.mean(slopes):.0%} of ±{np.mean(spread):.2f}°, off by {rms(errors):.2f}°, stated "
            f"{np.mean(stated):.2f}°, window {np.mean(windows):.1f} cells",
            abs(np.mean(slopes) - 1) < 0.15 if twist < 3 and counts == 30 else None,
        )


def alignments(seeds: int) -> Iterator[Row]:
    """Sheets at 3° and 57°: told right, left open, told wrong."""
    for second in (0.4, 0.1, 0.85, 1):
        calls = []
        for seed, rng in streams(seeds):
            for angle, name in ((3, "parallel"), (57, "antiparallel")):
                sheet = placed(rng, 14, "hexagonal").but(sites=[(0, 0, 1), (1 / 3, 1 / 3, second)])
                pair = [sheet, sheet.turned(angle)]
                image = simulate.render(pair, SIDE, sigma=1.8, seed=seed, **DETECTOR).image
                told = next((each.alignment for each in separate(image).relations), None)
                calls.append("open" if told is None else "right" if told == name else "wrong")
        counts = [calls.count(each) for each in ("right", "open", "wrong")]
        wanted = {0.4: counts[0] == len(calls), 1: counts[1] == len(calls)}.get(
            second, not counts[2]
        )
        yield Row(f"second site {second}", ", ".join(map(str, counts)), wanted)


def unresolved(seeds: int) -> Iterator[Row]:
    """Moirés alone, with noise as high as each wave: errors, and those over the stated ones."""
    for name, twists, other, pixel in (
        ("graphene, 0.8° to 1.5°", (0.8, 1.5), 0.246, 0.4),
        ("graphene, 0.1° to 0.2°", (0.1, 0.2), 0.246, 3),
        ("graphene on hBN, 0.5° to 2°", (0.5, 2), 0.2504, 0.3),
    ):
        errors, honesty, maps = [], [], []
        for _, rng in streams(3 * seeds):
            twist, axis = rng.uniform(*twists), turn(rng.uniform(0, 180))
            strain = rng.uniform(0.05, 0.2) * np.radians(twist)
            along = PIXELS / axis
            back = (along.real / (1 + strain) + 1j * along.imag / (1 - 0.16 * strain)) * axis
            slip = PIXELS - back / turn(twist) * other / 0.246
            image = cosines(star(other / pixel * turn(rng.uniform(0, 60))), slip)
            cells = f"0.246 nm on {other} nm"
            result = separate(rng.normal(image), pixel_size=f"{pixel} nm", moire_of=cells)
            found, hetero = result.crystals[0].moire, 116 * strain / (1 - 0.16 * strain)
            errors.append([found["twist_deg"] - twist, found["heterostrain_percent"] - hetero])
            honesty.append(errors[-1][0] / found["twist_se_deg"])
            mapped = result.moire()
            local = mapped["twist"].values[inner(nodes_of(mapped), SIDE, 48)]
            maps.append([rms([local - twist]), mapped.attrs["twist_noise_deg"]])
        twist_error, strain_error = map(rms, np.transpose(errors))
        yield Row(
            name,
            f"{twist_error:.5f}° ({rms(honesty):.1f}×), {strain_error:.4f}%; "
            "map {:.4f}°, stated {:.4f}°".format(*np.mean(maps, axis=0)),
            twist_error < 0.005 and strain_error < 0.01,
        )


def waves(seeds: int) -> Iterator[Row]:
    """Waves on creeping atoms: found, error in q, over the stated one, amplitude, commensurate."""
    for name, directions, amplitude, fixed in (
        ("one direction", 1, 0.7, None),
        ("three directions", 3, 0.7, None),
        ("three, 2.5 times the atoms", 3, 2.5, None),
        ("three, a tenth of the atoms", 3, 0.1, None),
        ("three, a twentieth", 3, 0.05, None),
        ("three, at 1/3", 3, 0.5, 1 / 3),
        ("one, at 1/4", 1, 0.5, 1 / 4),
    ):
        found, errors, honesty, heights, locked, defects = 0, [], [], [], [], 0
        for _, rng in streams(2 * seeds):
            atoms, points = star(8 * turn(rng.uniform(10, 20))), creep(rng)
            q = fixed or rng.uniform(0.26, 0.32)
            image = cosines(atoms, points) + amplitude * cosines(q * atoms[:directions], points)
            record = separate(rng.normal(image + rng.normal(0, 0.5, (SIDE, 1)), 0.5)).to_dict()
            found += len(record["waves"]) == directions
            defects += sum(each["vacancies"] + each["dopants"] for each in record["layers"])
            for wave in record["waves"]:
                misses = np.array(wave["q"]) - q * np.rint(np.array(wave["q"]) / q)
                errors.append(misses)
                honesty.append(misses / wave["q_se"])
                heights.append(wave["amplitude"] / amplitude - 1)
                locked.append(bool(wave["commensurate"]))
        figures = f"{found} of {2 * seeds}"
        if errors:
            figures += f", {rms(errors):.5f} ({rms(honesty):.1f}×), {np.mean(heights):+.1%}"
            figures += f", {np.mean(locked):.0%} commensurate, {defects} false defects"
        yield Row(name, figures, found == 2 * seeds if amplitude > 0.05 else None)

    found, errors = 0, []
    for seed, rng in streams(2 * seeds):
        plain, q = placed(rng, 12, "square"), rng.uniform(0.22, 0.42)
        shift = simulate.wave(0.5, 12 / q, towards=np.angle(plain.b1, deg=True))
        scene = simulate.render(
            plain.but(displacement=shift), SIDE, sigma=1.8, seed=seed, **DETECTOR
        )
        seen = separate(scene.image).to_dict()["waves"]
        found += len(seen) == 1
        errors += [max(np.abs(each["q"])) - q for each in seen]
    yield Row(
        "atoms moved by 4% of a cell", f"{found} of {2 * seeds}, {rms(errors or [np.nan]):.5f}"
    )

    false = dict.fromkeys(["terraces", "grains", "perovskite"], 0)
    for seed, rng in streams(BLANKS_A_SEED * seeds):
        steps = 40 * np.floor((PIXELS * turn(rng.uniform(0, 180))).real / rng.uniform(80, 200))
        metal = simulate.grains(placed(rng, 11, "hexagonal"), rng.uniform(0, 60, 3), shape=SIDE)
        images = {
            "terraces": rng.normal(cosines(star(9 * turn(seed * 7)), creep(rng)) + steps, 0.7),
            "grains": simulate.render(metal, SIDE, seed=seed, **DETECTOR).image,
            "perovskite": simulate.render(
                placed(rng, 20, "perovskite-oxygen"), SIDE, sigma=2, seed=seed, **DETECTOR
            ).image,
        }
        for name, image in images.items():
            false[name] += bool(separate(image).to_dict()["waves"])
    for name, count in false.items():
        # Steps as sharp as a pixel show a limit: their streak can cross a reflection.
        met = None if name == "terraces" else not count
        yield Row(f"no wave: {name}", f"{count} of {BLANKS_A_SEED * seeds} with one", met)


def straightening(seeds: int) -> Iterator[Row]:
    """Bends in a lattice of 9 px: what is left of them, in pixels."""
    for cells, noise in ((40, 0.6), (20, 0.6), (10, 0.6), (5, 0.6), (40, 3)):
        left = []
        for _, rng in streams(seeds):
            height = min(2, cells / 20)  # so that the steepest strain stays under 4%
            true = PIXELS - height * turn(rng.uniform(0, 360)) * np.sin(
                PIXELS.imag / (1.43 * cells)
            )
            image = rng.normal(cosines(star(9 * turn(rng.uniform(0, 60))), true), noise)
            x, y = separate(image).undistort(np.array([true.real, true.imag]))
            judged = inner(PIXELS, SIDE, 24)
            plane = np.column_stack([PIXELS[judged].real, PIXELS[judged].imag, judged[judged]])
            places = (x + 1j * y)[judged]
            left.append(places - plane @ np.linalg.lstsq(plane, places)[0])
        yield Row(
            f"{height:g} px over {cells} cells, noise {noise}",
            f"{rms(left):.3f} px",
            rms(left) < 0.1 if cells >= 20 and noise < 1 else None,
        )


def profiles(seeds: int) -> Iterator[Row]:
    """A well 4% longer, in a cell of 390 pm: error in each spacing, and over the stated one."""
    for name, motif, width, counts, planes in (
        ("300 px wide", "square", 300, 30, 8),
        ("50 px wide", "square", 50, 30, 8),
        ("5 counts", "square", 300, 5, 8),
        ("a single gap", "square", 300, 30, 1),
        ("staggered rows", "hexagonal", 300, 30, 8),
    ):
        errors, honesty = [], []
        for seed, rng in streams(seeds):
            crystal = simulate.crystal(16, rng.uniform(-10, 10), motif)
            normal = 1j * np.sign(crystal.b1)
            gap = cycles(normal, crystal.b2)

            def well(points, normal=normal, depth=planes * gap):
                return 0.04 * normal * cycles(normal, points - MIDDLE).clip(0, depth)

            options = DETECTOR | {"counts": counts, "sigma": 2, "seed": seed}
            image = simulate.render(crystal.but(displacement=well), SIDE, **options).image
            table = separate(image).profile(MIDDLE - 160 * normal, MIDDLE + 160 * normal, width)
            inside = table["distance_px"].between(160, 160 + 1.04 * planes * gap)
            errors.append(table["spacing_px"] - gap * np.where(inside, 1.04, 1))
            honesty.append(errors[-1] / table["spacing_se_px"])
        figures = f"{390 / 16 * rms(errors):.1f} pm ({rms(honesty):.2f}×)"
        yield Row(name, figures, 0.7 < rms(honesty) < 1.4)


def domains(seeds: int) -> Iterator[Row]:
    """Two domains in a cell of 16 px: found, error in the offsets, the wall's width in cells."""
    for angle, cells, size, counts in (
        (180, 0.5, 1, 30),
        (180, 2, 1, 30),
        (180, 5, 1, 30),
        (90, 2, 1, 30),
        (180, 2, 0.5, 30),
        (180, 2, 1, 8),
        (0, 2, 1, 30),
    ):
        found, errors, widths, stated = 0, [], [], []
        for seed, rng in streams(2 * seeds):
            cage, normal = placed(rng, 16, "square"), turn(rng.uniform(0, 360))
            first, second = size * np.sign(cage.b1) * turn(np.array([0, angle]))

            def offset(points, a=first, b=second, normal=normal / (8 * cells)):
                return (a + b) / 2 + (b - a) / 2 * np.tanh(cycles(normal, points - MIDDLE))

            pair = [cage, cage.but(sites=[(0.5, 0.5, 0.5)], displacement=offset)]
            options = DETECTOR | {"counts": counts, "sigma": 1.7, "seed": seed}
            record = separate(simulate.render(pair, SIDE, **options).image).to_dict()
            if len(record["polar_domains"]) == (2 if angle else 1):
                found += 1
                errors += [each["offset_px"] / size - 1 for each in record["polar_domains"]]
                widths += [each["width_px"] / 16 for each in record["polar_walls"]]
                stated += [each["width_se_px"] / 16 for each in record["polar_walls"]]
        figures = f"{found} of {2 * seeds}" + (f", {rms(errors):.1%}" if errors else "")
        if widths:
            figures += f", {np.mean(widths):.2f} ± {np.std(widths):.2f}, stated {rms(stated):.2f}"
        name = f"{angle}°, {cells} cells wide" if angle else "one domain"
        yield Row(f"{name}, {size} px, {counts} counts", figures, found == 2 * seeds or None)


def sizes(seeds: int) -> Iterator[Row]:
    """Particles on a glass: error in the diameter, over the stated one, centroid and spacings."""
    for cells in (8, 14, 24):
        diameters, honesty, places, spacings = [], [], [], []
        for seed, rng in streams(2 * seeds):
            centre, radius = (
                MIDDLE + complex(*rng.uniform(-30, 30, 2)),
                5 * cells * rng.uniform(1, 1.1),
            )
            grain = placed(rng, 10, "hexagonal", region=simulate.disc(centre, radius))
            both = [grain, simulate.Glass(5, brightness=0.3)]
            image = simulate.render(both, SIDE, sigma=1.6, seed=seed, **DETECTOR).image
            for crystal in separate(image).crystals[:1]:
                diameters.append(crystal.diameter_px / (2 * radius) - 1)
                honesty.append((crystal.diameter_px - 2 * radius) / crystal.diameter_se_px)
                places.append(complex(*crystal.centroid) - centre)
                spacings.append(np.array(crystal.spacings_px[:3]) / (5 * 3**0.5) - 1)
        figures = f"{len(diameters)} of {2 * seeds} found"
        if diameters:
            figures += f", {rms(diameters):.1%} ({rms(honesty):.1f}×), {rms(places):.1f} px"
            figures += f", {rms(spacings):.2%}"
        yield Row(f"{cells} cells across", figures, bool(diameters) and rms(diameters) < 0.05)


PARTS = {
    part.__name__: part
    for part in (moires, alignments, unresolved, waves, straightening, profiles, domains, sizes)
}

if __name__ == "__main__":
    sys.exit(main(PARTS))
