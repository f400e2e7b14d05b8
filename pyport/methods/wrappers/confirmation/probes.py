"""A few points on a line through the best one, and what their differences show.

The bend f(t) + f(−t) − 2f(0) falls like t² if the function is smooth, like t at a kink,
and not at all in noise. The jitter of an inner solver is smooth between its jumps, so
it shows only in long steps. Any lower point refutes the claim by itself.
"""

import math

import numpy as np

from pyport.methods.common.algebra import norm, row_norms
from pyport.methods.common.compose import together
from pyport.methods.common.quasi_random import generic_direction
from pyport.methods.common.smoothness import KINK_ORDER, Smoothness, smoothness_of_line
from pyport.methods.common.values import objective_noise
from pyport.methods.protocol import Findings, Mask, Matrix, Steps, Vector
from pyport.methods.wrappers.confirmation.constants import ROUNDING, Gain, Probe
from pyport.methods.wrappers.confirmation.record import Record, Seen
from pyport.methods.wrappers.confirmation.scatter import dent, noise_in, priced, sample


def look(record: Record, findings: Findings) -> Steps[Smoothness]:
    """Judge the function round the best point, and note any noise in the record."""
    scale, jacobian_t, seen_noise = record.scale, findings.jacobian_t, findings.noise
    if seen_noise and not (record.noise or findings.evidence):
        record.rough_noise = seen_noise  # enough for the run that must follow anyway
        return Smoothness.NOISY
    if jacobian_t is not None:  # a peak may be far narrower than its position
        reach = math.sqrt(record.best.f) / row_norms(jacobian_t)
        scale = np.fmin(scale, reach / Probe.LONG)
    line, smoothness = _Line(record, scale), Smoothness.CURVED
    if record.is_constrained:
        yield from _check_slopes(record, line)
    if jacobian_t is not None:
        smoothness = yield from line.smoothness_beside(jacobian_t, seen_noise)
    elif not seen_noise:
        smoothness = yield from line.smoothness()

    # What looks like a kink, here or to the r-algorithm, may be a jump of the jitter.
    has_balanced_kink = findings.evidence and isinstance(record.best.value, float)
    noise = 0.0
    if seen_noise and smoothness is not Smoothness.NOISY:
        smoothness, measured = Smoothness.NOISY, record.remarks.noise
        if 1 / Probe.AGREE < measured / seen_noise < Probe.AGREE:
            noise = measured
        elif jacobian_t is not None and jacobian_t.shape[1] >= Probe.SAMPLES / 2:
            noise = seen_noise  # each residual was a sample
    if smoothness is Smoothness.NOISY:
        for span in Probe.NOISE_SPANS:
            noise = noise or (yield from line.noise(span))
        record.rough_noise = 0.0
    elif smoothness is Smoothness.KINKED or has_balanced_kink:
        noise = yield from line.noise(Probe.LONG, needs_dent=True)
    if noise:
        record.remark(noise=noise)
    return Smoothness.NOISY if noise else smoothness


def _check_slopes(record: Record, line: "_Line") -> Steps[None]:
    is_flat = yield from line.slopeless()
    if is_flat.any():  # the line may have been a tangent
        is_flat &= yield from _Line(record, record.scale).slopeless()
    record.remark(slopeless=int(is_flat.argmax()) if is_flat.any() else None)


class _Line:
    """A line in no special direction, through the variables that are off the bounds."""

    def __init__(self, record: Record, scale: Vector) -> None:
        self._record, self._centre, self._scale = record, record.best, scale
        x, box = record.best.x, record.box
        self._generic = scale * generic_direction(x.size, record.calls)
        self._direction = box.two_way(x, self._generic, Probe.WIDE)
        self._pairs: dict[float, list[Seen]] = {}

    def smoothness(self) -> Steps[Smoothness]:
        """Return CURVED unless the objective fails, or shows a kink or noise."""
        if not self._direction.any():  # in a corner of the box, a repeat must do
            first, second = yield from self._pair(0.0)
            is_noisy = abs(first.f - second.f) > ROUNDING * abs(first.f)
            return Smoothness.NOISY if is_noisy else Smoothness.CURVED

        def along(t: float) -> Steps[float]:
            """Step to one side alone, so that a variable can leave its bound."""
            record = self._record
            x = record.box.inward(self._centre.x, t * self._generic)
            return priced((yield from record.at(x)), record.prices)

        rounding, width = ROUNDING * abs(self._centre.f), self._record.task.batch
        return (yield from smoothness_of_line(self._bend, along, rounding, width))

    def smoothness_beside(self, jacobian_t: Matrix, noise: float) -> Steps[Smoothness]:
        """Return CURVED if a long step, old or new, does as the Jacobian says."""
        x, r, f = self._centre
        blur = Gain.LUCK * noise * math.sqrt(r.size)
        for seen in self._record.recent:
            tangent = (seen.x - x) @ jacobian_t
            is_long = abs((seen.x - x) / self._scale).max() > Probe.WIDE
            if is_long and norm(seen.value - r - tangent) < Probe.STRAIGHT * norm(
                tangent
            ):
                return Smoothness.CURVED
        ahead, behind = yield from self._pair(Probe.LONG)
        tangent = (ahead.x - behind.x) @ jacobian_t
        miss = norm(ahead.value - behind.value - tangent)
        if not miss < math.inf:
            return (yield from self.smoothness())
        change = max(norm(tangent), Probe.STRAIGHT * math.sqrt(f))
        return (
            Smoothness.NOISY
            if miss > Probe.STRAIGHT * change + blur
            else Smoothness.CURVED
        )

    def noise(self, span: float, *, needs_dent: bool = False) -> Steps[float]:
        """Return the scatter over this span. Kinks scatter too, but make no dents."""
        centre = self._centre
        samples = yield from sample(self._record, centre, span * self._generic)
        noise = noise_in(self._record, samples, centre, self._scale)
        is_kink = needs_dent and dent(samples) <= objective_noise(centre.value, noise)
        return 0.0 if is_kink else noise

    def slopeless(self) -> Steps[Mask]:
        """Return which constraints hold only as a double root does, as h² = 0.

        There c·c″ is not small beside c′², and c″ is real: the bend grows like t².
        """
        values, equalities = self._centre.value.values, self._centre.value.equalities
        radii = map(self._differences, (Probe.NARROW, Probe.WIDE))
        (odd, even), (_, wide) = yield from together(radii, self._record.task.batch)
        is_active = (np.arange(values.size) <= equalities.size) | (values <= even)
        is_flat = is_active & ((abs(values) + even) * even > Probe.NO_SLOPE * odd * odd)
        is_flat &= wide > (Probe.WIDE / Probe.NARROW) ** KINK_ORDER * even
        is_pressed = odd[0] > even[0]  # f has a slope, which something must hold
        return is_flat[1:] & is_pressed

    def _pair(self, t: float) -> Steps[list[Seen]]:
        if t not in self._pairs:
            x, move = self._centre.x, t * self._direction
            self._pairs[t] = yield from self._record.at_each([x + move, x - move])
        return self._pairs[t]

    def _bend(self, t: float) -> Steps[float]:
        points = self._centre, *(yield from self._pair(t))
        f, ahead, behind = (priced(seen, self._record.prices) for seen in points)
        return abs((ahead - f) + (behind - f))

    def _differences(self, t: float) -> Steps[tuple[Vector, Vector]]:
        """Return the first and second differences of f and the constraints."""
        pair = yield from self._pair(t)
        a, b, c = (seen.value.values for seen in (*pair, self._centre))
        return abs(a - b) / 2, abs(a + b - 2 * c)
