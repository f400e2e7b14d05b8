"""Labels and legends, in which text is shown as it was written.

Text is escaped, rather than its parsing being turned off, since a label keeps its
settings when the user later replaces it with a formula.
"""

import itertools
import math
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from pyport.plot.axes import pyplot

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend

_TEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "#$%&_{}"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "-": "-{}",  # or two would join into a dash
    }
)
# A legend inside its axes takes at most this share of their height.
_MOST_HEADROOM = 0.5


def name_of(values: Any, default: str) -> str:
    """Return the name of a pandas column or the like."""
    name = getattr(values, "name", None)
    is_named = name is not None and isinstance(name, Hashable)
    return (is_named and str(name)) or default


def set_labels(axes: "Axes", x: str | None = None, y: str | None = None) -> None:
    for axis, text in (axes.xaxis, x), (axes.yaxis, y):
        if text is not None:
            axis.set_label_text(_escaped(text), usetex=_uses_tex(text))


def set_title(axes: "Axes", text: str) -> None:
    axes.set_title(_escaped(text), usetex=_uses_tex(text))


def legend_entry(name: Any) -> str:
    """Return the label to give an artist, so that its legend shows this name."""
    label = _escaped(str(name))
    # matplotlib leaves out a label that begins with an underscore.
    return f" {label}" if label.startswith("_") else label


def add_legend(axes: "Axes", **style: Any) -> "Legend":
    legend = axes.legend(**style)
    for text in legend.get_texts():
        if (label := text.get_text()).startswith(" _"):
            text.set_text(label[1:])
        text.set_usetex(_uses_tex(label))
    return legend


def add_legend_clear_of_data(axes: "Axes") -> None:
    """Add a low, wide legend and make room for it, or put it beside small axes."""
    room, entries = axes.get_window_extent(), len(axes.get_legend_handles_labels()[0])
    for size, rows in itertools.product(("small", "xx-small"), (1, 2, 3)):
        style = {"fontsize": size, "columnspacing": 1, "handlelength": 1.5}
        style["ncols"] = math.ceil(entries / rows)
        with pyplot().rc_context({"text.usetex": False}):  # TeX is slow to measure
            box = add_legend(axes, loc="upper right", **style).get_window_extent()
        share = (box.height + 2 * (room.y1 - box.y1)) / room.height
        if box.x0 >= room.x0 and share <= _MOST_HEADROOM:
            _widen_upper_margin(axes, share)
            has_room = axes.get_autoscaley_on() and not axes.yaxis_inverted()
            add_legend(axes, loc="upper right" if has_room else "best", **style)
            return
    add_legend(axes, loc="upper left", bbox_to_anchor=(1, 1), fontsize=size)


def _widen_upper_margin(axes: "Axes", share: float) -> None:
    """Keep this share of the height free. Unlike a limit, it suits any later scale."""
    usual = pyplot().rcParams["axes.ymargin"]
    axes.set_ymargin(usual)
    # A margin widens both ends, so a sticky edge holds the lower one where it is.
    axes.lines[-1].sticky_edges.y.append(min(axes.get_ylim()))
    axes.set_ymargin((1 + usual) * share / (1 - share))


def _uses_tex(text: str) -> bool:
    """Whether TeX is to set this text. It fails on most characters beyond ASCII."""
    return bool(pyplot().rcParams["text.usetex"]) and text.isascii()


def _escaped(text: str) -> str:
    if _uses_tex(text):
        return text.translate(_TEX_ESCAPES)
    return text.replace("$", r"\$") if pyplot().rcParams["text.parse_math"] else text
