"""Plotly figures as plain values, which are far quicker to build than its objects."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from consigne.hydraulics.system import Clock
from consigne.hydraulics.units import DAY
from consigne.hydraulics.wall_clock import as_datetime

Figure = dict[str, Any]
Trace = dict[str, Any]
BLUE, GREY, RED, GREEN, ORANGE = "#1f5fa8", "#8a8f98", "#c0392b", "#1e8449", "#d9822b"
_ANY_DAY = date(2001, 1, 1).toordinal() * DAY  # the first of a year, so that its days count from 1
_PALETTE = (
    *(BLUE, ORANGE, GREEN, "#8e44ad", "#17a2b8", "#b5651d", "#e05297", "#7f8c1f", "#34495e"),
    *("#6fa8dc", "#e6b800", "#5cc48a", "#b78ad1", "#0b6e6e", "#f08a6e", "#800040"),
)


def colour(number: int) -> str:
    return _PALETTE[number % len(_PALETTE)]


def label(text: str) -> str:
    """Escape text, since Plotly reads tags and entities in all that it shows."""
    return html.escape(text, quote=False)


def line(
    name: str, x: Sequence[object], y: Iterable[float | None], ink: str, **style: str
) -> Trace:
    values = [None if value is None else float(f"{value:.6g}") for value in y]
    look = {"color": ink, "width": 1.8, **style}
    return {"name": label(name), "x": list(x), "y": values, "mode": "lines", "line": look}


def limit(value: float) -> dict[str, Any]:
    """Draw a dashed line at a value that must not be crossed."""
    span = {"xref": "paper", "x0": 0, "x1": 1, "y0": value, "y1": value}
    return {"type": "line", **span, "line": {"color": RED, "width": 1, "dash": "dash"}}


def axis(title: str, **more: object) -> dict[str, object]:
    return {"title": {"text": label(title)}, "automargin": True, "zeroline": False, **more}


def rows_axis(names: Sequence[str], **more: object) -> dict[str, object]:
    """Make an axis with a row for each name. Rows are numbered, so no ID is read as a value."""
    ticks = {"tickvals": list(range(len(names))), "ticktext": [label(name) for name in names]}
    return axis("", **ticks, range=[len(names) - 0.5, -0.5], showgrid=False, **more)


def figure(traces: Iterable[Trace], height: int = 260, **layout: object) -> Figure:
    usual = {
        "height": height,
        "margin": {"l": 10, "r": 14, "t": 10, "b": 10},
        "font": {"family": "system-ui, sans-serif", "size": 12},
        "legend": {"orientation": "h", "y": 1, "yanchor": "bottom"},
        "hoverlabel": {"namelength": -1},
    }
    return {"data": list(traces), "layout": usual | layout}


@dataclass(frozen=True)
class Timeline:
    """Elapsed seconds, as clock times. An axis keeps to the first clock, if clocks change."""

    clock: Clock

    @property
    def horizon(self) -> int:
        return self.clock.horizon

    def at(self, seconds: float) -> str:
        wall = self.clock.wall
        day = 0 if wall.day else _ANY_DAY
        return as_datetime(wall.local(self.clock.origin) + seconds + day).isoformat()

    @property
    def edges(self) -> list[str]:
        """List the time of each decision, and the horizon."""
        return [self.at(t) for t in (*range(0, self.horizon, self.clock.step), self.horizon)]

    def held(self, name: str, values: Sequence[float], ink: str) -> Trace:
        """Draw a line that holds one value through each step."""
        return line(name, self.edges, [*values, values[-1]], ink, shape="hv")

    def figure(
        self, traces: Iterable[Trace], unit: str, height: int = 260, **layout: Any
    ) -> Figure:
        return figure(traces, height, **layout, xaxis=self.axis(), yaxis=axis(unit))

    def axis(self, **more: object) -> dict[str, object]:
        form = "%H:%M<br>day %-j" if self.horizon > DAY else "%H:%M"
        form = "%H:%M<br>%-d %b" if self.clock.wall.day else form
        span = [self.at(0), self.at(self.horizon)]
        return axis("", type="date", tickformat=form, hoverformat=form, range=span, **more)
