"""Levenberg-Marquardt in Moré's (1978) trust-region form, for smooth residuals.

It knows nothing of noise, kinks or walls, and gives up when it meets them. Start at
`iteration.py`, which steps on the Jacobians of `model.py`.
"""
