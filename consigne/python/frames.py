"""The tables of a result, as pandas data frames."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from consigne.hydraulics.units import HOUR
from consigne.output.documents import Document
from consigne.runtime.errors import require_known
from consigne.scenarios.clock_times import parse_elapsed

_TRAJECTORIES = ("flow", "head", "flow_price", "head_price")


def data_frame(*arguments: Any, **options: Any) -> Any:
    try:
        import pandas
    except ImportError:
        raise ImportError(
            "A data frame needs pandas. Install it with: pip install pandas"
        ) from None
    return pandas.DataFrame(*arguments, **options)


def named_frame(makers: Mapping[str, Callable[[], Any]], name: str) -> Any:
    require_known(str(name), makers, "table", "frame")
    return makers[name]()


def result_frame(result: Document, name: str) -> Any:
    start = parse_elapsed(result["from"]) or 0
    end = start + round(result["hours"] * HOUR)
    seconds = np.append(np.arange(start, end, result["step_minutes"] * 60), end)
    times = seconds.astype("timedelta64[s]")

    def by_time(columns: Mapping[str, list[float]], index: np.ndarray) -> Any:
        return data_frame(columns, index=index).rename_axis("time")

    def interfaces() -> Any:
        rows = [
            (each["link"], time, each["pressure_from"], *(each[x][k] for x in _TRAJECTORIES))
            for each in result["interfaces"]
            for k, time in enumerate(times[:-1])
        ]
        return data_frame(rows, columns=["link", "time", "pressure_from", *_TRAJECTORIES])

    numbers = range(1, len(result["iterations"]) + 1)
    makers = {
        "schedule": lambda: by_time(result["schedule"], times[:-1]),
        "levels": lambda: by_time({tank["id"]: tank["levels"] for tank in result["tanks"]}, times),
        "interfaces": interfaces,
        "iterations": lambda: data_frame(result["iterations"], numbers).rename_axis("iteration"),
        "pumps": lambda: data_frame(result["pumps"]),
    }
    return named_frame(makers, name)
