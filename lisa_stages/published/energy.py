"""The variational model (section 5.1 of the paper): how far a result is from the particles."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import Crystal, as_points
from lisa_stages.common.dots import REACH, draw_dots

Points = NDArray[np.complexfloating]

# The integrals are sampled so that a particle's σ is this many samples, whatever its size: enough
# for its sum to be right to 0.01% wherever it falls.
_SIGMA = 0.75
# Rows of samples held at a time.
_STRIP = 512


class Energy(NamedTuple):
    """The two parts of ∫|U − max T_μ Λ|, each as a share of ∫U."""

    under_fit: float  # particles that no layer covers
    over_fit: float  # sites that no particle fills


def variational_energy(preprocessed: xr.Dataset, crystals: Sequence[Crystal]) -> Energy:
    """The energy of either method's crystals, with U redrawn from the preprocessed particles.

    Particles and sites are Gaussians of height 1 and the layers' median width.
    """
    particles = as_points(preprocessed["particle_position"])
    if not crystals:
        return Energy(float(len(particles) > 0), 0.0)
    x, y, valid = (preprocessed[name].values for name in ("x", "y", "valid"))
    low, high = complex(x[0], y[0]), complex(x[-1], y[-1])
    pixel = complex(x[1], y[1]) - low
    width = float(np.median([layer.width for each in crystals for layer in each.layers]))
    pitch = max(width, pixel.real / 2) / _SIGMA
    sites = np.concatenate([points for each in crystals for points in _sites(each, low, high)])

    def sampled(points: Points) -> Points:
        """Those on valid pixels off the rim, where particles can be found, in samples."""
        rows = np.rint((points - low).imag / pixel.imag)
        columns = np.rint((points - low).real / pixel.real)
        inside = (rows > 0) & (rows < len(y) - 1) & (columns > 0) & (columns < len(x) - 1)
        seen = valid[rows[inside].astype(int), columns[inside].astype(int)] > 0
        return (points[inside][seen] - low) / pitch

    total, under, over = _integrals(sampled(particles), sampled(sites), (high - low) / pitch)
    total = max(total, 2 * np.pi * _SIGMA**2)  # one particle's worth, should there be none
    return Energy(under / total, over / total)


def _sites(crystal: Crystal, low: complex, high: complex) -> Iterator[Points]:
    """Where each layer's sites are seen, within the crystal's region."""
    fields = crystal.fields
    margin = float(abs(fields.displacement).max()) * (1 + 1j)
    for layer in crystal.layers:
        seen = fields.displaced(crystal.lattice.points(low - margin, high + margin, layer.origin))
        yield seen if fields.region.all() else seen[fields.at(fields.region, seen) > 0.5]


def _integrals(particles: Points, sites: Points, extent: complex) -> tuple[float, float, float]:
    """∫U, ∫U − min(U, model) and ∫model − min(U, model)."""
    rows, columns = int(extent.imag) + 1, int(extent.real) + 1
    total = modelled = shared = 0.0
    for top in range(0, rows, _STRIP):
        shape = (min(_STRIP, rows - top), columns)
        reach = shape[0] / 2 + REACH * _SIGMA
        image, model = (
            draw_dots(
                points[abs(points.imag - top - shape[0] / 2) < reach] - 1j * top, shape, _SIGMA
            )
            for points in (particles, sites)
        )
        total += float(image.sum())
        modelled += float(model.sum())
        shared += float(np.minimum(image, model).sum())
    return total, total - shared, modelled - shared
