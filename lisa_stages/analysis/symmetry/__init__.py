"""Each crystal's averaged cell, and its plane group."""
