"""Running a method on user code: checks, bounds, budget, journal and Result."""
