"""The journal: its `file`, its `lines`, and the two fingerprints of a problem."""
