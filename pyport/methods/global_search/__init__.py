"""The lowest minimum in a box, within a budget: `method="global"`.

After a local run from the start, four searches go on side by side, and the calls go to
whichever has gained most lately:

- local runs from the best of a few random points (multistart);
- local runs from beside the best point (basin hopping; Wales and Doye, 1997);
- new values of one variable at a time, each series followed by a local run;
- an evolution strategy, which sees a trend under many small minima (`evolution.py`).

Start at `search.py`, which sets them up and gives the verdict. `schedule.py` shares out
the calls. `starts.py` has the three kinds of start, `local_runs.py` gives up a run that
cannot catch up, and `minima.py` keeps the distinct ends of the others. `findings.py` is
what they all share. `noisy.py` ends a run on a noisy function, from the `rivals.py`.
"""

from pyport.methods.global_search.search import Settings, global_search

__all__ = ["Settings", "global_search"]
