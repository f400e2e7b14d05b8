"""The one step that stands round every method, and decides whether it succeeded. Ours.

Start at `loop.py`. `record.py` sees every evaluation, and `watch.py` halts a run that
is going nowhere. Each of the others refutes a claimed minimum in its own way:

- `probes.py`, `scatter.py`: a lower point, a kink, noise, a constraint with no slope.
- `jumps.py`, `walls.py`, `surface.py`: the search was only held up by a wall.
- `extent.py`: it has outrun its scales.
- `plateau.py`: some variables have ceased to matter.
"""

from pyport.methods.wrappers.confirmation.loop import confirmed

__all__ = ["confirmed"]
