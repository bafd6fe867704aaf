"""The manual's plots of time, against zones and against cores, as SVG."""

import math
from collections.abc import Collection, Mapping

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 420, 30, 220  # px
_BLUE = "#1f5fa8"
_IDEAL_POINTS = 20


def time_against(
    seconds: Mapping[int, float], title: str, power: int, estimated: Collection[int] = ()
) -> str:
    """The counts are on a scale of doublings. Estimates are hollow, at the end of a dashed line.

    A grey line shows a time that goes as this `power` of the count, from the first point.
    """
    least, most = min(seconds), max(seconds)
    counts = (least * (most / least) ** (k / _IDEAL_POINTS) for k in range(_IDEAL_POINTS + 1))
    ideal = {count: seconds[least] * (count / least) ** power for count in counts}
    top = max(*seconds.values(), *ideal.values())

    def place(count: float, time: float) -> tuple[float, float]:
        x = _LEFT + (_RIGHT - _LEFT) * math.log(count / least) / math.log(most / least)
        return round(x, 1), round(_BOTTOM - (_BOTTOM - _TOP) * time / top, 1)

    def line(points: Collection[tuple[float, float]], style: str) -> str:
        path = " ".join("{},{}".format(*place(*each)) for each in points)
        return f'<polyline points="{path}" fill="none" {style}/>'

    def text(x: float, y: float, words: object) -> str:
        return f'<text x="{x}" y="{y}" text-anchor="middle">{words}</text>'

    known = [each for each in seconds.items() if each[0] not in estimated]
    shapes = [
        '<rect width="100%" height="100%" fill="white"/>',
        line([(least, 0), (most, 0)], 'stroke="black"'),
        line(ideal.items(), 'stroke="#bbb"'),
        line(seconds.items(), f'stroke="{_BLUE}" stroke-dasharray="4"'),
        line(known, f'stroke="{_BLUE}" stroke-width="2"'),
        text((_LEFT + _RIGHT) / 2, _BOTTOM + 34, title),
    ]
    for count, time in seconds.items():
        (x, y), is_estimate = place(count, time), count in estimated
        fill, label = ("white", ", estimated") if is_estimate else (_BLUE, "")
        shapes.append(f'<circle cx="{x}" cy="{y}" r="4" fill="{fill}" stroke="{_BLUE}"/>')
        shapes += [text(x, y - 10, f"{time:.0f} s{label}"), text(x, _BOTTOM + 16, count)]
    size = f'width="{_RIGHT + 60}" height="{_BOTTOM + 44}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *shapes, "</svg>\n"])
