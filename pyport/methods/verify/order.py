"""The checks, in the order in which they are made. The first `Retry` or `Reject` holds.

An outcome that is no success goes through them too, since a check may find what has
held the method up.
"""

from pyport.methods.protocol import Evidence
from pyport.methods.verify.checks import (
    asymptote,
    averaging,
    constraint_slopes,
    dwindled,
    equations,
    fresh_run,
    jumps,
    lower_point,
    noise,
    outgrown,
    plateau,
    progress,
    rough,
    runaway,
    saddle,
    singularity,
    smooth_fit,
    smoothness,
    steps,
    unbounded,
    walls,
)
from pyport.methods.verify.decisions import Check

_FIRST_ORDER, _SECOND_ORDER = Evidence.FIRST_ORDER, Evidence.SECOND_ORDER
_ALL_SCALES = Evidence.ALL_SCALES


def checks() -> list[Check]:
    """Return them for one search. The objects remember its earlier runs."""
    wall = walls.Walls()
    return [
        # Where has the run led, and how did it go?
        Check("unbounded", unbounded.check),
        Check("singularity", singularity.check),
        Check("progress", progress.Progress().check),
        Check("interruption", fresh_run.check_interruption),
        Check("outgrown scales", outgrown.check),
        # Can the slopes vanish here without a minimum?
        Check("saddle", saddle.check),
        Check("runaway", runaway.check, _SECOND_ORDER),
        Check("dwindled variables", dwindled.check),
        # Is the function as smooth as the method has assumed?
        Check("constraint slopes", constraint_slopes.check, _SECOND_ORDER),
        Check("steps", steps.check, _ALL_SCALES),
        Check("smoothness", smoothness.check, _ALL_SCALES),
        Check("jump", jumps.check, _SECOND_ORDER),
        Check("wall", wall.check, _SECOND_ORDER),
        Check("noise level", noise.check_level, _ALL_SCALES),
        Check("noise floor", noise.check_method, _ALL_SCALES),
        # Does the claim still stand?
        Check("wide steps", rough.check, _SECOND_ORDER),
        Check("lower point", lower_point.check),
        Check("fresh run", fresh_run.check, _FIRST_ORDER),
        # Is there anything further away? These cost the most, and so come last.
        Check("walls as bounds", wall.check_bounds),
        Check("plateau", plateau.check),
        Check("asymptote", asymptote.check),
        Check("unmet equations", equations.check),
        Check("averaging", averaging.check),
    ]


# Levenberg-Marquardt knows no noise, kinks or walls, and an everyday fit takes less
# time than the checks above. These few prove its minimum, or else hand over to the
# default.
_PROOF = (
    Check("ending", smooth_fit.check_ending),
    Check("differences", smooth_fit.check_differences),
    Check("long step", smooth_fit.check_long_step),
)
_SADDLE = Check("saddle", smooth_fit.check_symmetry)
SMOOTH_LEAST_SQUARES = Check("plateau", smooth_fit.check_effects), _SADDLE, *_PROOF
SMOOTH_FIT = Check("plateau", smooth_fit.check_lost_variables), _SADDLE, *_PROOF
AFTER_DEFAULT = _PROOF  # which has left any plateau or saddle that it could
