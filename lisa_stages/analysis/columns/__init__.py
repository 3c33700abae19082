"""What is measured on each atomic column: intensity, shape, dopants and polar offset."""
