"""What a fit minimises: a sum of squares, a robust loss, or a likelihood."""
