"""The default minimiser: quadratic models in a trust region that changes its shape.

- `plan`, `constrained`: restarts, handovers and the verdict.
- `stencil`: the first points, which also find each variable's scale.
- `descent`: the trust-region loop, on a `neighbourhood` of `points`, `region`, `model`.
- `goal`, `sqp`: the step without and with constraints, both by `subproblem`.
- `gradients`, `limited_memory`: the way taken with `jac`, or when n is large.

`methods.texture` decides when a descent ends, and `methods.kinks` finishes at a kink.
"""

from pyport.methods.quadratic.constrained import constrained_quadratic
from pyport.methods.quadratic.plan import quadratic

__all__ = ["constrained_quadratic", "quadratic"]
