"""The one gate to user code: checks, bounds, budget, best point, journal, Result."""
