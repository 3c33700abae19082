"""From pixels as they were recorded to the image that both methods start from."""

from lisa_stages.cleaning.arrays import as_image
from lisa_stages.cleaning.clean import clean, kept_variables

__all__ = ["as_image", "clean", "kept_variables"]
