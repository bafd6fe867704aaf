"""The manual's plot of time against cores, as SVG."""

import math
from collections.abc import Mapping

_LEFT, _RIGHT, _TOP, _BOTTOM = 56, 420, 30, 220  # px


def time_against_cores(seconds: Mapping[int, float], measured_up_to: int) -> str:
    """Cores are on a scale of doublings. Estimates are hollow, at the end of a dashed line."""
    top, most = max(seconds.values()), max(seconds)

    def place(cores: float, time: float) -> tuple[float, float]:
        x = _LEFT + (_RIGHT - _LEFT) * math.log2(cores) / math.log2(most)
        return round(x, 1), round(_BOTTOM - (_BOTTOM - _TOP) * time / top, 1)

    def line(points: Mapping[int, float], style: str) -> str:
        path = " ".join("{},{}".format(*place(*each)) for each in points.items())
        return f'<polyline points="{path}" fill="none" {style}/>'

    def text(x: float, y: float, words: object) -> str:
        return f'<text x="{x}" y="{y}" text-anchor="middle">{words}</text>'

    doublings = [2**k for k in range(most.bit_length())]
    known = {cores: time for cores, time in seconds.items() if cores <= measured_up_to}
    shapes = [
        '<rect width="100%" height="100%" fill="white"/>',
        line({1: 0, most: 0}, 'stroke="black"'),
        line({cores: seconds[1] / cores for cores in doublings}, 'stroke="#bbb"'),
        line(seconds, 'stroke="#1f5fa8" stroke-dasharray="4"'),
        line(known, 'stroke="#1f5fa8" stroke-width="2"'),
        *(text(place(cores, 0)[0], _BOTTOM + 16, cores) for cores in doublings),
        text((_LEFT + _RIGHT) / 2, _BOTTOM + 34, "cores (grey: a perfect speed-up)"),
    ]
    for cores, time in seconds.items():
        (x, y), fill = place(cores, time), "#1f5fa8" if cores in known else "white"
        shapes.append(f'<circle cx="{x}" cy="{y}" r="4" fill="{fill}" stroke="#1f5fa8"/>')
        shapes.append(text(x, y - 10, f"{time:.0f} s" + ", estimated" * (cores not in known)))
    size = f'width="{_RIGHT + 60}" height="{_BOTTOM + 44}" font-family="sans-serif" font-size="12"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *shapes, "</svg>\n"])
