"""Each element's law: the head that it loses at a flow, and the gradient of that loss."""

import math

from consigne.hydraulics.compiled.lanes import (
    Lanes,
    greater,
    inlined,
    lesser,
    log2,
    magnitude,
    power,
    spread,
    where,
)
from consigne.hydraulics.compiled.tables import (
    CURVE_PUMP,
    GPV,
    PBV,
    PCV,
    POWER_PUMP,
    ROUGH_PIPE,
    TABLE_PUMP,
    TCV,
    Record,
)
from consigne.hydraulics.controls import OPEN
from consigne.hydraulics.units import CUBIC_FOOT, FOOT
from consigne.runtime.arrays import Floats

LEAST_RESISTANCE = 1e-5  # m per m3/s: under it a law is linear, so that no gradient is zero
SHUT_CONDUCTANCE = 1e-8 * CUBIC_FOOT / FOOT  # m2/s: EPANET's, through anything closed
_SHUT_VALVE = 1e8 * FOOT / CUBIC_FOOT**2  # m per (m3/s)^2: the most that a PCV can resist
_LEAST_FLOW = 1e-12
_LOG10_OF_TWO = math.log10(2)
_SWAMEE_JAIN_AT_4000 = 5.74 / 4000**0.9


@inlined
def on_curve(points: Floats, first: int, last: int, x: Lanes, axis: int) -> tuple[Lanes, Lanes]:
    """Return the value and slope of a broken line, extended at its ends. `axis` is x's column."""
    value, slope = spread(points[first, 1 - axis]), spread(0.0)
    for k in range(first, last - 1):
        x0, y0 = points[k, axis], points[k, 1 - axis]
        rise = (points[k + 1, 1 - axis] - y0) / (points[k + 1, axis] - x0)
        within = x > (x0 if k > first else -math.inf)
        value, slope = where(within, y0 + rise * (x - x0), value), where(within, rise, slope)
    return value, slope


@inlined
def _through_zero(flow: Lanes, ratio: Lanes, gradient: Lanes) -> tuple[Lanes, Lanes]:
    """Return a loss of `ratio` times the flow and its gradient, made linear where nearly flat."""
    flat = ratio < LEAST_RESISTANCE
    return flow * greater(ratio, LEAST_RESISTANCE), where(flat, LEAST_RESISTANCE, gradient)


@inlined
def _friction_factor(reynolds: Lanes, roughness: float) -> tuple[Lanes, Lanes]:
    """Return Darcy's f and Re df/dRe.

    The law is laminar, then Dunlop's cubic from 2,000 to 4,000, then Swamee-Jain.
    """
    viscous = 5.74 * power(reynolds, -0.9)
    inside = roughness / 3.7 + viscous
    logarithm = log2(inside) * _LOG10_OF_TWO
    turbulent = 0.25 / (logarithm * logarithm)
    turbulent_slope = turbulent * viscous * (1.8 / math.log(10)) / (inside * logarithm)

    edge = roughness / 3.7 + _SWAMEE_JAIN_AT_4000
    edge_root = log2(spread(edge)) * (-2 * _LOG10_OF_TWO)
    fa = 1.0 / (edge_root * edge_root)
    fb = fa * (2.0 - 3.6 / math.log(10) * _SWAMEE_JAIN_AT_4000 / (edge * edge_root))
    c1, c2, c3 = 0.128 - 17 * fa + 2.5 * fb, 13 * fa - 2 * fb - 0.128, 0.032 - 3 * fa + 0.5 * fb
    r = reynolds / 2000
    cubic = 7 * fa - fb + r * (c1 + r * (c2 + r * c3))
    cubic_slope = r * (c1 + r * (2 * c2 + r * 3 * c3))

    slow, fast, laminar = reynolds <= 2000, reynolds >= 4000, 64 / reynolds
    return (
        where(slow, laminar, where(fast, turbulent, cubic)),
        where(slow, 0.0 - laminar, where(fast, turbulent_slope, cubic_slope)),
    )


@inlined
def pipe_loss(link: Record, flow: Lanes) -> tuple[Lanes, Lanes]:
    size = greater(magnitude(flow), _LEAST_FLOW)
    minor = link.minor * size
    if link.law == ROUGH_PIPE:
        factor, slope = _friction_factor(size / link.viscous, link.roughness)
        friction = link.resistance * size * factor
        gradient = link.resistance * size * (2 * factor + slope)
    else:
        friction = link.resistance * power(size, link.exponent - 1)
        gradient = link.exponent * friction
    return _through_zero(flow, friction + minor, gradient + 2 * minor)


@inlined
def pump_loss(
    link: Record, pump: Record, points: Floats, flow: Lanes, speed: Lanes
) -> tuple[Lanes, Lanes]:
    """Return a pump's loss and gradient. Its gain is speed^2 times the curve's at flow / speed."""
    size = greater(magnitude(flow), _LEAST_FLOW)
    if link.law == POWER_PUMP:
        gain = pump.lift * speed * speed * speed / size
        return 0.0 - gain, gain / size
    if link.law == TABLE_PUMP:
        head, slope = on_curve(points, pump.first, pump.last, size / speed, 0)
        gradient = 0.0 - slope * speed
        return gradient * (flow - size) - head * speed * speed, gradient
    ratio = link.resistance * speed * power(size / speed, link.exponent - 1)
    loss, gradient = _through_zero(flow, ratio, ratio * link.exponent)
    return loss - pump.lift * speed * speed, gradient


@inlined
def valve_loss(
    link: Record, valve: Record, points: Floats, flow: Lanes, setting: Lanes
) -> tuple[Lanes, Lanes]:
    """Return a valve's loss and gradient. A PRV, PSV or FCV is taken as not active."""
    size = magnitude(flow)
    if link.law == GPV:
        loss, slope = on_curve(points, valve.first, valve.last, size, 0)
        return where(flow < 0, 0.0 - loss, loss), greater(slope, LEAST_RESISTANCE)
    regulating = setting < OPEN
    ratio = link.minor * size
    if link.law == TCV:
        ratio = where(regulating, link.resistance * setting * size, ratio)
    elif link.law == PCV:
        percent, _ = on_curve(points, valve.first, valve.last, setting, 0)
        capacity = greater(lesser(percent / 100, 1.0), 1e-6)
        throttled = lesser(link.minor / (capacity * capacity), _SHUT_VALVE)
        ratio = where(setting < 100, where(setting > 0, throttled, _SHUT_VALVE) * size, ratio)
    loss, gradient = _through_zero(flow, ratio, 2 * ratio)
    if link.law == PBV:
        breaking = regulating & (setting > 0) & (ratio * size <= setting)
        loss = where(breaking, setting + LEAST_RESISTANCE * flow, loss)
        gradient = where(breaking, LEAST_RESISTANCE, gradient)
    return loss, gradient


@inlined
def is_pump(link: Record) -> bool:
    return CURVE_PUMP <= link.law <= POWER_PUMP
