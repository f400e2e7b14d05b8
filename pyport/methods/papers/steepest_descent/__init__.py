"""Mawatari's steepest descent: `step.py` has his step, `iteration.py` our loop."""
