"""Step 1, second half: the local maxima in J components of the spectrum, refined radially."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.common.crystal import as_pairs
from lisa_stages.published.particles import gaussian_offset, local_maxima
from lisa_stages.settings import Settings

# Fewer periods than this across the frame are the outline of a region, not a lattice.
FEWEST_PERIODS = 3
# A ring of noise is one component with many maxima, and candidates grow as their square.
_MOST_PEAKS_A_COMPONENT = 3
# In units of the spectrum's resolution: an impulse is about as wide as a peak, and the period is
# perturbed over more than one frequency bin, in steps far below the paper's accuracy.
_IMPULSE_WIDTH = 0.4
_PERTURBATIONS = np.linspace(-0.4, 0.4, 161)


def peaks(spectrum: xr.Dataset, settings: Settings) -> xr.Dataset:
    found = find_peaks(spectrum, settings.components)
    return found.assign_attrs(round=int(spectrum.attrs["round"]))


def find_peaks(spectrum: xr.Dataset, components: int) -> xr.Dataset:
    """C_j, strongest first."""
    frequencies, resolution = spectrum["frequency"].values, float(spectrum.attrs["resolution"])
    power = spectrum["power"].values
    # The angles wrap around, so the first and last rows are neighbours.
    wrapped = np.pad(power, ((1, 1), (0, 0)), "wrap")
    in_range = frequencies >= FEWEST_PERIODS * resolution
    rows, columns = np.nonzero(local_maxima(wrapped, 0)[1:-1] & in_range)
    order = np.argsort(-power[rows, columns], kind="stable")
    threshold = component_threshold(power * in_range, power[rows, columns][order], components)
    order = order[power[rows, columns][order] > threshold]
    rows, columns = rows[order], columns[order]

    heights = power[rows, columns]
    # The paper refines only the radius; between rays, its sub-pixel formula gives the angle.
    between = gaussian_offset(wrapped[rows, columns], heights, wrapped[rows + 2, columns])
    radii = [
        refine_radius(np.sqrt(ray), frequencies, radius, resolution)
        for ray, radius in zip(power[rows], frequencies[columns], strict=True)
    ]
    waves = radii * np.exp(1j * np.pi * (rows + between) / len(power))
    floor = np.maximum(np.median(power[:, columns], axis=0), np.finfo(np.float32).eps * heights)
    plain = {"units": "1"}
    return xr.Dataset(
        {
            "wave_vector": (
                ("peak", "xy"),
                as_pairs(waves),
                {"units": "1/px"},
            ),
            "power": ("peak", heights, plain),
            # For the reader only: the power over the median at its radius.
            "significance": ("peak", heights / floor, plain),
        },
        attrs={"threshold": threshold},
    )


def component_threshold(power: NDArray, maxima: NDArray, components: int) -> float:
    """Lower a threshold past the `maxima`, highest first, while J components at most stand out."""
    for height in maxima[components : _MOST_PEAKS_A_COMPONENT * components]:
        if count_components(power >= height) > components:
            return float(height)
    beyond = maxima[_MOST_PEAKS_A_COMPONENT * components :]
    return float(beyond[0]) if len(beyond) else 0.0


def count_components(above: NDArray[np.bool_]) -> int:
    """Connected components on the polar grid, where the last angle touches the first."""
    labels, count = ndimage.label(np.vstack([above, above[:1]]), np.ones((3, 3)))
    names = np.arange(count + 1)
    for first, again in set(zip(labels[0, above[0]], labels[-1, above[0]], strict=True)):
        names[names == names[again]] = names[first]
    return len(set(names[1:]))


def refine_radius(ray: NDArray, frequencies: NDArray, radius: float, resolution: float) -> float:
    """Of the trains of Gaussian impulses with periods near `radius`, the best match to the ray."""
    periods = radius + resolution * _PERTURBATIONS[:, None]
    nearest_impulse = np.maximum(np.rint(frequencies / periods), 1) * periods
    trains = np.exp(-0.5 * ((frequencies - nearest_impulse) / (_IMPULSE_WIDTH * resolution)) ** 2)
    return float(periods[(trains @ ray).argmax(), 0])
