"""One model fitted to many curves. Start at `fit_many.py`.

It cuts the `rows` into blocks, each of which is a `job` for a worker. The job calls the
model on `columns` of parameters, in a `search` over all its `curves` at once, which
steps on a `linearisation` within a `region`. Those whose minimum passes the `proof` go
into a `table`, and the others are left to `fit`.

In the search and the proof, a curve's values lie along the last axis, as the model
gives them. Small arrays have the curves along the last axis, where numpy is quick.
"""
