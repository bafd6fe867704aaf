"""The chart of where a run's time went."""

from consigne.output.documents import Document
from consigne.pages.charts import Figure, Trace, axis, colour, figure, label, rows_axis

_ROW, _IDLE = 19, "#e4e6ea"  # px, and a colour


def workers_chart(timing: Document) -> Figure:
    """A bar for each worker, as long as the run, split by stage."""
    workers = timing["workers"]
    several = len({each["host"] for each in workers}) > 1
    names = [each["name"] + f" on {each['host']}" * several for each in workers]

    def bars(name: str, seconds: list[float], ink: str) -> Trace:
        places = {"x": seconds, "y": list(range(len(names))), "orientation": "h"}
        hover = {"hovertemplate": "%{x:.2f} s"}
        return {"type": "bar", "name": label(name), "marker": {"color": ink}, **places, **hover}

    traces = [
        bars(stage, [each["stages"].get(stage, 0) for each in workers], colour(k))
        for k, stage in enumerate(timing["stages"])
    ]
    return figure(
        [*traces, bars("idle", [each["idle"] for each in workers], _IDLE)],
        _ROW * len(names) + 130,
        barmode="stack",
        legend={"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        xaxis=axis("seconds"),
        yaxis=rows_axis(names),
    )
