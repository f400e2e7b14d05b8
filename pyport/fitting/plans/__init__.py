"""What a fit asks of the driver: a search, the errors at its end, and profiles."""
