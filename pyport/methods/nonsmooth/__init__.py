"""Minimisation at a kink, where no quadratic fits. Start at `r_algorithm.py`."""
