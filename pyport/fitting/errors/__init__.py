"""The standard errors and intervals of a fit, and the derivatives behind them."""
