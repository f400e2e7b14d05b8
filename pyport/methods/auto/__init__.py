"""`method="auto"`: which method runs when, and which takes over from it.

`routes.py` has the table. `constrained.py` wraps the two SQP methods for it, and
`smooth_first.py` is the shorter way that fits and `method="lm"` try first.
"""
