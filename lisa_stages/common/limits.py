"""The smallest and the largest image."""

from lisa_stages.errors import LisaError

# Four cells of the finest lattice that pixels can carry.
SMALLEST_SIDE = 16
# A square of this side is 1 GiB as float32. Other shapes may have as many pixels.
LARGEST_SIDE = 16_384


def refuse_too_large(rows: int, columns: int) -> None:
    if rows * columns > LARGEST_SIDE**2:
        raise LisaError(
            f"the image is too large: {columns} × {rows} pixels, where the limit is "
            f"{LARGEST_SIDE} × {LARGEST_SIDE}; bin it or cut it into tiles"
        )


def refuse_too_small(rows: int, columns: int) -> None:
    if min(rows, columns) < SMALLEST_SIDE:
        raise LisaError(
            f"the image is too small to show a lattice: {columns} × {rows} pixels; "
            f"give at least {SMALLEST_SIDE} × {SMALLEST_SIDE}"
        )
