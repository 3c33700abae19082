"""One crystal of an image against the phases."""
