"""Scanning probe microscopes' formats. A scan is read as seen from above, its top line first."""
