"""Orthogonal distance regression: fits with errors in x as well as in y.

Each point may move in x at a price, so that χ² is the sum over the points of

    r² = min over δ of  |δ/σₓ|² + ((f(x + δ, p) − y)/σ)²

(Boggs, Byrd and Schnabel, SIAM J. Sci. Stat. Comput. 8, 1987). ODRPACK searches for p
and all the δ together. Here each δ is eliminated inside the residual r, so any method
for least squares will do. At the minimum, ∂r/∂p is (∂f/∂p)/√(σ² + |σₓ∇f|²), so (JᵀJ)⁻¹
is ODRPACK's covariance.

In units of its errors, r is a point's distance from the curve, and x + δ is the foot of
the perpendicular. `descent.py` finds a foot, `scan.py` looks for a nearer one, and
`curve.py` gives the distances to `fit`.
"""
