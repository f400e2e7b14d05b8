"""The problems and printed tables of the sources, as data."""
