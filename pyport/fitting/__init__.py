"""Fitting: models, linear designs, adaptive expansions and their errors."""
