"""The tests of a claimed minimum. They alone decide whether a run has succeeded. Ours.

`order.py` lists the checks, each of which has a file in `checks/`. `loop.py` runs a
method, applies them to its `Outcome`, and runs it again if one of them asks for that.

- `decisions.py`: what a check can return.
- `knowledge.py`: what a check is given beside the outcome. Its parts are the archive,
  the `domain.py` in which the function works, and the variables' `scales.py`.
- `watch.py`: ends a run early if it is going nowhere.
- `line.py`, `scatter.py`, `profile.py`, `wall_search.py`: what the checks measure.

Lengths are in units of the variables' scales. The constants were chosen on our tests.
"""

from pyport.methods.verify.loop import proved, verified

__all__ = ["proved", "verified"]
