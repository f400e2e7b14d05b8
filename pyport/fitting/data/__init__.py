"""Reading and checking the inputs of a fit: x, y, sigma and the parameters."""
