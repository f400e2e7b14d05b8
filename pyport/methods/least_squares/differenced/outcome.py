"""The outcome of Levenberg-Marquardt, with what its proof and its restarts need."""

from dataclasses import dataclass, field

from pyport.methods.protocol import Jacobian, Mask, Outcome, Vector


@dataclass(frozen=True, eq=False, kw_only=True)
class DifferencedOutcome(Outcome):
    jacobian: Jacobian = field()  # these two are always known
    is_idle: Mask = field()
    units: Vector  # of the trust region
    first_effects: Vector  # the change of r over each variable's size, at the start
    was_linear: bool  # whether a long step has gone as its Jacobian predicted
    onward: Vector | None  # if it ended where the cost is flat: the way down, in units
    column_errors: Vector | None = None  # bounds on those of J, once they are measured
