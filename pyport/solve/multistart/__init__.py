"""`multistart`: its `starts`, the `job` of one, the `runs` of all, their `minima`."""
