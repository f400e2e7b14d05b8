"""Running the parts of a job in parallel. `dispatch` chooses the kind of `pool`."""
