"""Crystals as their measured particles give them: the cell with its errors, and each layer."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import cell_size
from lisa_stages.analysis.measuring.mean_lattice import fit_plane
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.particles.positions import LayerParticles
from lisa_stages.analysis.particles.sites import dot_width
from lisa_stages.common.crystal import Crystal, facing_forward, on_basis
from lisa_stages.geometry import Lattice

# The frame cuts particles within so many widths of its edge, and any misfit of their shape then
# moves them all one way.
WHOLE_WIDTHS = 2
# A site is ordinary up to this many times its layer's median variance.
_ORDINARY = 2


def position_weights(layers: Sequence[LayerParticles], frame: Frame) -> list[NDArray[np.float64]]:
    """One over each position's variance, in units of the best layer's median; 0 if it has none.

    A layer's ordinary sites count alike, so that a mean is one over the area, however it is lit.
    """
    weights = []
    for layer in layers:
        variance = abs(layer.errors) ** 2
        known = np.isfinite(variance) & frame.surrounds(layer.positions, WHOLE_WIDTHS * layer.width)
        usual = np.median(variance[known]) + np.finfo(np.float32).tiny if known.any() else 1
        weights.append(np.where(known, 1 / np.fmax(variance / _ORDINARY, usual), 0))
    best = max(each.max(initial=0) for each in weights)
    return [each / (best or 1) for each in weights]


def refined(
    crystal: Crystal,
    layers: Sequence[LayerParticles],
    frame: Frame,
    factor: float,
    keep_basis: bool,
    contested: NDArray[np.bool_],
) -> tuple[Crystal, list[LayerParticles]]:
    """The crystal, and its particles on its new lattice. Heights are `factor` the search's.

    Particles at the `contested` nodes may be a neighbour's, and have no say in the cell.
    """
    weights = [
        weight * (crystal.fields.at(contested, each.expected) < 1 / 2)
        for weight, each in zip(position_weights(layers, frame), layers, strict=True)
    ]
    # Round a dislocation no plane fits the displacement, but one fits what the search missed of it.
    wound = any(each.wound.any() for each in layers)
    plane = fit_plane(
        [each.ideal for each in layers],
        [each.positions - (each.expected if wound else each.ideal) for each in layers],
        weights,
        cell_size(crystal),
    )
    if not plane:
        return crystal, list(layers)
    old, fields = crystal.lattice, crystal.fields
    basis = plane.stretch(old.b1), plane.stretch(old.b2)
    lattice = on_basis(*basis) if keep_basis else facing_forward(Lattice(*basis))
    undone = fields.x + 1j * fields.y[:, None] - fields.displacement
    displacement = fields.displacement + undone - plane.moved(undone, 0)
    measured = tuple(
        replace(
            layer,
            origin=complex(plane.moved(layer.origin, number)),
            brightness=_mean_height(own) / factor,
            # Merged dots are as wide as the fit lets them be, which measures nothing.
            width=layer.width if own.width == dot_width(crystal, np.inf) else own.width,
        )
        for number, (layer, own) in enumerate(zip(crystal.layers, layers, strict=True))
    )
    return (
        Crystal(
            lattice,
            measured,
            replace(fields, displacement=displacement.astype(np.complex64)),
            plane.basis_covariance(lattice) + wound * crystal.covariance,
        ),
        [replace(each, ideal=plane.moved(each.ideal, n)) for n, each in enumerate(layers)],
    )


def _mean_height(layer: LayerParticles) -> float:
    """Over filled and empty sites alike, as a picture of the mean cell shows it."""
    judged = layer.visible & (layer.status < Status.OVERLAPPED)
    counted = judged if judged.any() else layer.visible
    return float(layer.heights[counted].sum() / (layer.gain[counted].sum() or 1))
