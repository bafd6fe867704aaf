"""A chart as an SVG file for a paper, with its data as CSV."""

import html
import io
import warnings
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np
from plotly.colors import unlabel_rgb

from consigne.hydraulics.units import HOUR
from consigne.output.earlier import FIGURE, FIGURE_MARK
from consigne.pages.charts import Figure, Trace
from consigne.tables.columns import table_bytes

_WIDTH = 6.5  # inches: that of a page's text
_PIXELS = 100  # of a chart's height, for each inch
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "", "text.parse_math": False, "font.size": 9}
_MARKERS = {"x": "x", "square": "s", "triangle-down": "v", "diamond-open": "D"}


def figure_files(name: str, caption: str, figure: Figure) -> dict[str, bytes]:
    stem = FIGURE.replace("*", name)
    return {f"{stem}.svg": _svg(caption, figure), f"{stem}.csv": _csv(figure)}


def _csv(figure: Figure) -> bytes:
    layout = figure["layout"]
    names = [html.unescape(each) for each in layout["yaxis"].get("ticktext", ())]
    rows = (
        (html.unescape(trace["name"]), x, names[y] if names else y)
        for trace in figure["data"]
        for x, y in zip(_positions(trace, layout), trace["y"], strict=True)
        if x is not None and y is not None
    )
    x, y = (_title(layout[key]) for key in ("xaxis", "yaxis"))
    return table_bytes(["series", x or "x", y or ("variant" if names else "y")], rows)


def _svg(caption: str, figure: Figure) -> bytes:
    import matplotlib
    import matplotlib.figure

    layout, file = figure["layout"], io.BytesIO()
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the text stays text, in the reader's fonts
        page = matplotlib.figure.Figure((_WIDTH, layout["height"] / _PIXELS))
        axes = page.add_subplot(title=caption)
        traces = [trace for trace in figure["data"] if trace["x"]]
        lines = [_drawn(axes, trace, layout) for trace in traces]
        for shape in layout.get("shapes", ()):
            axes.axhline(shape["y0"], color=shape["line"]["color"], linestyle="--", linewidth=1)
        _lay_out(axes, layout)
        if lines:
            names = [html.unescape(trace["name"]) for trace in traces]
            axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        metadata = {"Creator": FIGURE_MARK, "Date": None}
        page.savefig(file, format="svg", bbox_inches="tight", metadata=metadata)
    return file.getvalue()


def _drawn(axes: Any, trace: Trace, layout: dict[str, Any]) -> Any:
    x, y = (np.array(each, dtype=float) for each in ([*_positions(trace, layout)], trace["y"]))
    if marker := trace.get("marker"):
        symbol, size = marker.get("symbol", ""), 0.7 * marker.get("size", 8)
        style = {"marker": _MARKERS.get(symbol, "o"), "markersize": size, "linestyle": ""}
        fill = "none" if symbol.endswith("open") else "full"
        return axes.plot(x, y, color=marker["color"], fillstyle=fill, **style)[0]
    look = trace["line"]
    ink = look["color"]
    style = {
        "color": np.divide(unlabel_rgb(ink), 255) if ink.startswith("rgb") else ink,
        "linestyle": ":" if look.get("dash") == "dot" else "-",
        "drawstyle": "steps-post" if look.get("shape") == "hv" else "default",
    }
    return axes.plot(x, y, **style)[0]


def _lay_out(axes: Any, layout: dict[str, Any]) -> None:
    across, up = layout["xaxis"], layout["yaxis"]
    axes.set(xlabel=_title(across), ylabel=_title(up))
    if across.get("dtick"):
        axes.xaxis.get_major_locator().set_params(integer=True)
    if up.get("type") == "log":
        axes.set_yscale("log")
        axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
    if "ticktext" in up:
        axes.set_yticks(up["tickvals"], [html.unescape(each) for each in up["ticktext"]])
        axes.set_ylim(up["range"])
    if not up.get("visible", True):  # a map
        axes.set_aspect("equal")
        axes.set_axis_off()


def _title(axis: dict[str, Any]) -> str:
    if axis.get("type") == "date":
        return "hours from the start"
    return html.unescape(axis.get("title", {}).get("text", ""))


def _positions(trace: Trace, layout: dict[str, Any]) -> Iterator[float | None]:
    """Yield each x. Times of day become hours from the start."""
    if layout["xaxis"].get("type") != "date":
        yield from trace["x"]
        return
    start = datetime.fromisoformat(layout["xaxis"]["range"][0])
    for text in trace["x"]:
        yield (datetime.fromisoformat(text) - start).total_seconds() / HOUR
