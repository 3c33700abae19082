import numpy as np
import pytest


@pytest.fixture
def pixels():
    """An 8-bit image that is not square, so that no flip or transpose goes unnoticed."""
    return np.random.default_rng(0).integers(0, 256, (20, 24), dtype=np.uint8)


@pytest.fixture
def stack(pixels):
    return np.stack([np.roll(pixels, shift, axis=1) for shift in range(5)])
