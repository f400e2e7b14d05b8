"""Levenberg-Marquardt in Moré's (1978) trust-region form, for smooth residuals.

It knows nothing of noise, kinks or walls, and says so when it meets them. Start at
`iteration.py`, which steps on `model.py` within `region.py`. At its end, `proof.py`
tests the Jacobian, and `restarts.py` searches again from a better start.
"""

from pyport.methods.levenberg_marquardt.iteration import (
    End,
    Ending,
    levenberg_marquardt,
)

__all__ = ["End", "Ending", "levenberg_marquardt"]
