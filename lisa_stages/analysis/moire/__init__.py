"""Moirés: maps of twist and stacking, from both sheets' atoms or from the moiré alone."""
