"""The one place that loads matplotlib."""

from typing import Any

from pyport.run.extras import require


def new_axes() -> Any:
    return require("matplotlib.pyplot", "plots").subplots(layout="constrained")[1]
