"""The default of `least_squares`: Gauss-Newton on an interpolated Jacobian.

Start at `search.py`. It alternates between `fresh_jacobian.py` and the trust-region
loop in `iteration.py`, and `stationarity.py` says how it has ended.
"""
