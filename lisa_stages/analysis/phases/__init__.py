"""Which phase a crystal is, down which axis, and what follows from that."""
