"""The default minimiser: quadratic models in a trust region that changes its shape."""

from pyport.methods.quadratic.plan import constrained_quadratic, quadratic

__all__ = ["constrained_quadratic", "quadratic"]
