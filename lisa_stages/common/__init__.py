"""What both methods and every layer above them share: crystals, units, limits and dots."""
