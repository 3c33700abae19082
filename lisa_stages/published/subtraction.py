"""Step 4: subtract the new layer, and stop if too little is left."""

from __future__ import annotations

import xarray as xr

from lisa_stages.common import crystal
from lisa_stages.published.particles import Particles
from lisa_stages.settings import Settings


def subtraction(
    preprocessed: xr.Dataset, previous: xr.Dataset, correction: xr.Dataset, settings: Settings
) -> xr.Dataset:
    """`residual` is U − T_μ Λ; `image` is F of that, the next round's U."""
    particles = Particles.from_dataset(previous)
    crystals, number = crystal.from_dataset(correction), int(correction.attrs["round"])
    added = len(crystals) > previous.sizes.get("crystal", 0)
    residual = particles.image
    if added:
        origin = crystals[-1].layers[0].origin - particles.corner
        residual = particles.minus(particles.draw(crystals[-1].lattice, origin))
    mean = float(residual.sum(where=particles.valid, dtype=float) / max(particles.valid.sum(), 1))
    following = particles.normalised(residual)

    measured = f"The mean residual is {mean:.4f}"
    finished, capped = True, False
    if not len(particles.points):
        reason = "No particle stands above Otsu's threshold."
    elif not added:
        reason = "The particles span no lattice that repeats within the frame."
    elif mean < settings.stop_mean:
        reason = f"{measured}, below {settings.stop_mean:g}."
    elif not len(following.points):
        reason = f"{measured}, but no particle is left in it."
    else:
        finished = capped = number >= settings.max_rounds
        ending = "but max_rounds is reached" if capped else "so another round follows"
        reason = f"{measured}, not below {settings.stop_mean:g}, {ending}."

    dataset = following.to_dataset().merge(crystal.to_dataset(crystals))
    dataset["residual"] = (("y", "x"), residual, {"units": "1"})
    return dataset.assign_attrs(
        round=number, finished=int(finished), capped=int(capped), reason=reason, mean_residual=mean
    )
