"""Patterns as the crystals that users see, with the harmonics that later rounds need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common import crystal
from lisa_stages.common.crystal import Crystal, Fields, Layer, as_pairs, as_points
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.vectors import phasor

# All crystals' fields are stored on the same nodes, at most this many a side.
STORED_NODES = 320
# The nodes at a region's edge hold fewer particles than they stand for, and the fields take up
# some scatter. In simulations the true errors are 1.0 to 1.2 times what the nodes give.
WIDENING = 1.12


def to_dataset(
    cells: list[tuple[Pattern, Sites]], grid: Grid, bases: Sequence[NDArray | None] = ()
) -> xr.Dataset:
    """`bases` are those to report, for crystals whose choice of b1 is not free."""
    spacing = min((min(each.nodes.dx, each.nodes.dy) for each, _ in cells), default=grid.width)
    nodes = grid.spaced(max(spacing, max(grid.width, grid.height) / STORED_NODES))
    crystals, scatters, rows = [], [], [np.zeros((0, 6))]
    for number, (pattern, found) in enumerate(cells):
        # Stored against the reported basis, with phases counted from the first layer's origin.
        shifted = pattern.harmonics * phasor(pattern.orders @ found.position[0])
        lattice = crystal.facing_forward(pattern.lattice)
        if bases and (given := bases[number]) is not None:
            lattice = crystal.on_basis(*given)
        basis = np.array([lattice.b1, lattice.b2])
        stored = replace(pattern, harmonics=shifted).in_basis(basis)
        layers, fields = _layers(pattern, found, grid), _fields(pattern, nodes)
        crystals.append(Crystal(lattice, layers, fields, _covariance(stored)))
        scatters.append(stored.scatter)
        owner = np.full(len(shifted), number)
        rows.append(np.c_[owner, stored.orders, as_pairs(stored.harmonics), stored.variance])
    table, plain = np.concatenate(rows), {"units": "1"}
    return crystal.to_dataset(
        crystals,
        phase_covariance=(("crystal", "hk", "hk_2"), np.reshape(scatters, (-1, 2, 2)), plain),
        harmonic_crystal=("harmonic", table[:, 0].astype(np.int32), plain),
        harmonic_order=(("harmonic", "hk"), table[:, 1:3].astype(np.int32), plain),
        harmonic_amplitude=(("harmonic", "re_im"), table[:, 3:5], plain),
        harmonic_variance=("harmonic", table[:, 5], plain),
    )


def from_dataset(dataset: xr.Dataset) -> list[Pattern]:
    patterns, variables = [], dataset.variables
    for number, each in enumerate(crystal.from_dataset(dataset)):
        nodes = Grid(each.fields.x, each.fields.y)
        ideal = nodes.points - each.fields.displacement - each.layers[0].origin
        own = variables["harmonic_crystal"].values == number
        patterns.append(
            Pattern(
                nodes,
                np.array(each.lattice.indices(ideal)),
                each.fields.amplitude.astype(np.float32),
                each.fields.region,
                variables["harmonic_order"].values[own].astype(np.intp),
                as_points(variables["harmonic_amplitude"].values[own]),
                variables["harmonic_variance"].values[own],
                variables["phase_covariance"].values[number],
            ).cropped()
        )
    return patterns


def _fields(pattern: Pattern, nodes: Grid) -> Fields:
    placed = pattern.on(nodes)
    displacement = pattern.nodes.resample(pattern.displacement(), nodes) * pattern.nodes.spans(
        nodes
    )
    return Fields(nodes.x, nodes.y, placed.region, placed.amplitude, displacement)


def _layers(pattern: Pattern, sites: Sites, grid: Grid) -> tuple[Layer, ...]:
    unit = pattern.particle_harmonics(sites.width)
    significance = sites.height * np.sqrt(2 * np.sum(unit**2 / pattern.variance))
    cover = float(np.sum(pattern.amplitude**2)) * pattern.nodes.dx * pattern.nodes.dy
    explained = min(pattern.power * min(cover / (grid.width * grid.height), 1), 1)
    shares = explained * sites.height**2 / np.sum(sites.height**2)
    return tuple(
        Layer(pattern.site_near_centre(position), height, sites.width, sigmas, share)
        for position, height, sigmas, share in zip(
            sites.position, sites.height, significance, shares, strict=True
        )
    )


def _covariance(pattern: Pattern) -> NDArray[np.float64]:
    """Of the basis, from the scatter of the phases about their plane."""
    offset = as_pairs(pattern.points - pattern.centre)
    slopes = np.kron(pattern.scatter, np.linalg.inv(offset.T @ offset / len(offset)))
    # b_i moves by -Σ_j b_j (b_i · dg_j) when the reciprocal basis moves by dg.
    basis = as_pairs(pattern.basis)
    jacobian = np.einsum("ja,ib->iajb", basis, basis).reshape(4, 4)
    return WIDENING**2 * jacobian @ slopes @ jacobian.T
