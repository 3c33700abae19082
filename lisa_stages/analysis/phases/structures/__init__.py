"""What depends on the CIF files alone. Lengths are in nm, and vectors are rows."""
