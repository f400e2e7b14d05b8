"""The default of `minimize`: quadratic models in a trust region that changes its shape.

Start at `iteration.py`.
"""
