"""The default for a smooth scalar objective with `jac`, or of many variables.

Start at `iteration.py`. The dense variable-metric method of the sources is in `papers`.
"""
