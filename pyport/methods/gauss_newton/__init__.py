"""The default least-squares method: Gauss-Newton on an interpolated Jacobian.

This is our extension of Yoshida's FLTSQ, not a method of the papers.

- `model`: the stored points, and the model of the residuals through them
- `step`: the model's best step within a ball and the bounds
- `descent`: the trust-region iteration, one evaluation per step
- `survey`: a fresh Jacobian, the sizes of the variables and the level of noise
- `rounds`: alternates surveys and descents, and gives the verdict
"""

from pyport.methods.gauss_newton.traps import gauss_newton

__all__ = ["gauss_newton"]
