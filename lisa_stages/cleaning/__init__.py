"""From pixels as they were recorded to the image that both methods start from."""

from lisa_stages.cleaning.arrays import as_image
from lisa_stages.cleaning.clean import clean
from lisa_stages.cleaning.shifts import movie_variables

__all__ = ["as_image", "clean", "movie_variables"]
