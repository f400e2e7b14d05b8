"""One model fitted to many curves. Start at `fit_many.py`.

The data (`rows`, `starts`) are cut into blocks, and a worker fits each block (`job`).
It runs Levenberg-Marquardt on all the curves of the block at once (`search`, `curves`),
with finite-difference Jacobians (`linearisation`) and a trust region for each curve
(`region`). One call of the model serves all the curves (`columns`). A curve whose
minimum is verified (`proof`) is entered in the results (`table`). So is one that is no
better than a constant (`signal`), with its undetermined parameters (`no_signal`). Each
of the others is fitted again by `fit`.

In the search and the verification, arrays of model values or residuals have the points
along their last axis, as the model gives them. Smaller arrays, such as the parameters,
have the curves along their last axis, where numpy is fastest.
"""
