"""The compiled loops over each dot's patch of pixels.

A patch is a row of `boxes` (top, left, rows, columns) and one of `axes`: the offsets v and u of its
first pixel from the dot, and the steps in them from pixel to pixel, all in the dot's widths.
Indices are unsigned, since a signed one might count from the end, which stops vector instructions.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.compiled import compiled, inlined

# Products of smaller numbers are denormal, which are a hundred times slower.
_TINY = 1e-15
_ZERO = np.float32(0)


@inlined
def _profile(out: NDArray, first: float, step: float, count: int, exponent: float) -> None:
    """exp(−exponent·u²/2), and below it the same times u, u² and so on."""
    u, du = np.float64(first), np.float64(step)
    # The ratio of neighbouring values changes by a constant factor, which spares exponentials.
    value, factor = np.exp(-exponent * u * u / 2), np.exp(-exponent * du * du)
    ratio = np.exp(min(-exponent * du * (u + du / 2), 100))
    for pixel in range(count):
        term = value if value > _TINY else 0
        for order in range(len(out)):
            out[order, pixel] = term
            term *= u
        u, value, ratio = u + du, value * ratio, ratio * factor


@compiled
def draw(image: NDArray, boxes: NDArray, axes: NDArray, shapes: NDArray) -> None:
    """Add G, u·G and v·G to the image, each times its column of `shapes`."""
    down, across = np.empty((2, len(image)), np.float32), np.empty((2, image.shape[1]), np.float32)
    for n in range(len(boxes)):
        top, left, rows, columns = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        _profile(down, axes[n, 0], axes[n, 2], rows, 1)
        _profile(across, axes[n, 1], axes[n, 3], columns, 1)
        for i in range(rows):
            even = shapes[n, 0] * down[0, i] + shapes[n, 2] * down[1, i]
            odd = shapes[n, 1] * down[0, i]
            for j in range(columns):
                image[top + i, left + j] += even * across[0, j] + odd * across[1, j]


@compiled
def stack(total: NDArray, top: NDArray, boxes: NDArray, axes: NDArray, heights: NDArray) -> None:
    """Add each dot that is above 0 to `total`, and raise `top` to it."""
    down, across = np.empty((1, len(top)), np.float32), np.empty((1, top.shape[1]), np.float32)
    for n in range(len(boxes)):
        first, left, rows, columns = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        _profile(down, axes[n, 0], axes[n, 2], rows, 1)
        _profile(across, axes[n, 1], axes[n, 3], columns, 1)
        for i in range(rows):
            for j in range(columns):
                value = max(heights[n], _ZERO) * down[0, i] * across[0, j]
                total[first + i, left + j] += value
                top[first + i, left + j] = max(top[first + i, left + j], value)


@compiled
def fitted_sums(sums: NDArray, image: NDArray, boxes: NDArray, axes: NDArray) -> None:
    """Of the image under 1, G, u·G and v·G."""
    down, across = np.empty((2, len(image)), np.float32), np.empty((2, image.shape[1]), np.float32)
    for n in range(len(boxes)):
        top, left, rows, columns = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        _profile(down, axes[n, 0], axes[n, 2], rows, 1)
        _profile(across, axes[n, 1], axes[n, 3], columns, 1)
        level = height = along_u = along_v = _ZERO
        for i in range(rows):
            plain = even = odd = _ZERO
            for j in range(columns):
                pixel = image[top + i, left + j]
                plain += pixel
                even += pixel * across[0, j]
                odd += pixel * across[1, j]
            level += plain
            height += even * down[0, i]
            along_u += odd * down[0, i]
            along_v += even * down[1, i]
        sums[n, 0], sums[n, 1], sums[n, 2], sums[n, 3] = level, height, along_u, along_v


@compiled
def moments(
    sums: NDArray,
    image: NDArray,
    plain: NDArray,
    boxes: NDArray,
    axes: NDArray,
    orders: NDArray,
    exponent: float,
) -> None:
    """Of the image under vᵃ·uᵇ·G^exponent. Under the `plain` patches it is taken to be 1."""
    count, depth = len(orders), orders[-1] + 1
    down = np.empty((depth, len(image)), np.float32)
    across = np.empty((depth, image.shape[1]), np.float32)
    totals = np.empty(count, np.float32)
    for n in range(len(boxes)):
        top, left, rows, columns = boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3]
        _profile(down, axes[n, 0], axes[n, 2], rows, exponent)
        _profile(across, axes[n, 1], axes[n, 3], columns, exponent)
        if plain[n]:
            for b in range(count):
                totals[b] = _total(across, orders[b], columns)
            for a in range(count):
                total = _total(down, orders[a], rows)
                for b in range(count):
                    sums[n, a, b] = total * totals[b]
            continue
        for i in range(rows):
            for b in range(count):
                total = _ZERO
                for j in range(columns):
                    total += image[top + i, left + j] * across[orders[b], j]
                for a in range(count):
                    sums[n, a, b] += total * down[orders[a], i]


@inlined
def _total(profiles: NDArray, order: int, count: int) -> np.float32:
    total = _ZERO
    for pixel in range(count):
        total += profiles[order, pixel]
    return total


@compiled
def count_true(counts: NDArray, mask: NDArray, boxes: NDArray) -> None:
    for n in range(len(boxes)):
        for i in range(boxes[n, 2]):
            count = np.uint32(0)
            for j in range(boxes[n, 3]):
                count += mask[boxes[n, 0] + i, boxes[n, 1] + j]
            counts[n] += count
