"""Minimisation that relies on no smoothness: at kinks, on steps and in noise.

`search.py` repeats the runs of `r_algorithm.py`, on the function that `objective.py`
makes of the problem.
"""
