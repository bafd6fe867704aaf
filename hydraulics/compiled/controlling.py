"""The controls and rules that stay in force, applied when and as EPANET applies them.

They write the setting that a device should take in `Work.wanted`, and `adopt` makes it so.
"""

import math

from consigne.hydraulics.compiled.lanes import (
    Lanes,
    Mask,
    add,
    anywhere,
    floor,
    get,
    inlined,
    lesser,
    magnitude,
    put,
    put_where,
    spread,
    unless,
    where,
)
from consigne.hydraulics.compiled.laws import is_pump, on_curve
from consigne.hydraulics.compiled.switching import HEAD_TOLERANCE, is_closed
from consigne.hydraulics.compiled.tables import (
    ACTIVE,
    BY_HEAD,
    BY_TIME,
    BY_VOLUME,
    FCV,
    GPV,
    PASSING,
    POWER_PUMP,
    PRV,
    READ_CLOCK,
    READ_DEMAND,
    READ_DRAIN_TIME,
    READ_FILL_TIME,
    READ_FLOW,
    READ_HEAD,
    READ_INFLOW,
    READ_MOMENT,
    READ_SETTING,
    READ_STATUS,
    READ_TANK_LEVEL,
    TIME,
    Model,
    Period,
    Record,
    Work,
)
from consigne.hydraulics.controls import CLOSED, IS_ACTIVE, IS_CLOSED, IS_OPEN, OPEN
from consigne.hydraulics.stepping import STALLED_FLOW
from consigne.hydraulics.units import CUBIC_FOOT

NO_FLOW = 1e-6 * CUBIC_FOOT  # m3/s: EPANET takes a tank with less for still

# Of a constant-power pump's duty flow. Its flow only halves at each iteration while it is shut, and
# a start from what is left would be taken for a stall.
_TRICKLE = 0.05


@inlined
def adopt(model: Model, work: Work, d: int, lanes: Mask, afresh: Mask) -> Mask:
    """Give a device its wanted setting, and say where that is a change.

    In `afresh` lanes, its state is reset even if it is not.
    """
    k = len(model.links) - len(model.devices) + d
    link, wanted = model.links[k], get(work.wanted, d)
    changed = lanes & unless(wanted == get(work.setting, d))
    regulates = (wanted > CLOSED) & (wanted < (OPEN if PRV <= link.law <= FCV else CLOSED))
    put_where(changed | afresh, work.state, d, where(regulates, ACTIVE, PASSING))
    put_where(lanes, work.setting, d, wanted)
    if is_pump(link):
        least = _TRICKLE * link.typical if link.law == POWER_PUMP else STALLED_FLOW
        resting = lanes & (wanted > 0) & (get(work.flow, k) < least)
        put_where(resting, work.flow, k, link.typical * wanted)
    return changed


@inlined
def adopt_operated(model: Model, work: Work, lanes: Mask) -> Mask:
    nowhere = changed = spread(0.0) > 0
    for d in model.operated:
        differs = lanes & unless(get(work.wanted, d) == get(work.setting, d))
        changed = changed | adopt(model, work, d, differs, nowhere)
    return changed


@inlined
def tank_volume(model: Model, work: Work, t: int) -> Lanes:
    tank = model.tanks[t]
    return on_curve(model.points, tank.first, tank.last, get(work.level, t), 0)[0]


@inlined
def _since(now: Lanes, time: float, every: float) -> Lanes:
    """Return the seconds since the last recurrence of a time."""
    return now - time - floor((now - time) / every) * every


@inlined
def fire_controls(model: Model, period: Period, work: Work, lanes: Mask, slack: float) -> None:
    """Apply speed patterns, timers and level controls, as EPANET does before each solution.

    A level control also fires if its tank is `slack` seconds short of the level.
    """
    for d in model.operated:
        if not math.isnan(period.settings[d]):
            put_where(lanes, work.wanted, d, spread(period.settings[d]))
    for c in range(len(model.controls)):
        control = model.controls[c]
        if control.kind == BY_TIME:
            fires = _since(get(work.tally, TIME), control.threshold, control.every) == 0
        elif control.kind == BY_VOLUME:
            past = (tank_volume(model, work, control.index) - get(work.threshold, c)) * control.sign
            near = magnitude(get(work.inflow, control.index)) * slack if slack else spread(0.0)
            fires = past + near >= 0
            if control.setting > CLOSED:
                starts = lanes & fires & (get(work.wanted, control.device) == CLOSED)
                add(work.firings, c, where(starts, 1.0, 0.0))
        else:
            continue
        put_where(lanes & fires, work.wanted, control.device, spread(control.setting))


@inlined
def fire_pressure_controls(model: Model, work: Work, lanes: Mask) -> Mask:
    """Apply pressure controls to a settled solution, and say where one changed a setting."""
    for c in range(len(model.controls)):
        control = model.controls[c]
        if control.kind == BY_HEAD:
            past = (get(work.head, control.index) - control.threshold) * control.sign
            fires = lanes & (past >= -HEAD_TOLERANCE)
            put_where(fires, work.wanted, control.device, spread(control.setting))
    return adopt_operated(model, work, lanes)


@inlined
def until_control_fires(model: Model, work: Work, longest: Lanes) -> Lanes:
    """Return the seconds until a timer or a level control changes a setting, at most `longest`."""
    for c in range(len(model.controls)):
        control = model.controls[c]
        if control.kind == BY_TIME:
            wait = control.every - _since(get(work.tally, TIME), control.threshold, control.every)
        elif control.kind == BY_VOLUME:
            inflow = get(work.inflow, control.index)
            wait = floor(
                (get(work.threshold, c) - tank_volume(model, work, control.index)) / inflow + 0.5
            )
            wait = where(inflow * control.sign > NO_FLOW, wait, 0.0)
        else:
            continue
        idle = get(work.setting, control.device) == control.setting
        longest = where(unless(idle) & (wait > 0), lesser(wait, longest), longest)
    return longest


@inlined
def until_rule_fires(model: Model, period: Period, work: Work, lanes: Mask, most: Lanes) -> Lanes:
    """Check the rules at each rule step of the next `most` seconds, and stop where one acts.

    Tank levels move on meanwhile, and every other head and flow stays as it was solved.
    """
    now = checked = get(work.tally, TIME)
    while anywhere(lanes):
        then = lesser((floor(checked / model.rule_step) + 1) * model.rule_step, now + most)
        acted = _check_rules(model, period, work, lanes, then, then - checked)
        checked = where(lanes, then, checked)
        lanes = lanes & unless(acted) & (checked < now + most)
    return checked - now


@inlined
def _check_rules(
    model: Model, period: Period, work: Work, lanes: Mask, then: Lanes, gap: Lanes
) -> Mask:
    """Apply the rules, and say where one acted. The first action to claim a device wins."""
    acted = spread(0.0) > 0
    for d in model.operated:
        put(work.claimed, d, spread(0.0))
    for r in range(len(model.rules)):
        rule, holds, failed = model.rules[r], spread(1.0) > 0, spread(0.0) > 0
        for p in range(rule.first_premise, rule.last_premise):
            premise = model.premises[p]
            x = _reading(model, period, work, p, then, gap)
            inside = (x >= premise.low) & (x <= premise.high)
            met = (x < premise.low) | (x > premise.high) if premise.negated else inside
            if premise.alternative:
                holds = holds | met
            else:  # OR binds more tightly than AND
                failed, holds = failed | unless(holds), met
        holds = holds & unless(failed)
        for a in range(rule.first_action, rule.last_action):
            action = model.actions[a]
            due = lanes & (holds if a < rule.first_else else unless(holds))
            due = due & (get(work.claimed, action.device) == 0)
            put_where(due, work.claimed, action.device, spread(1.0))
            acted = acted | _act(model, work, action, due)
    return acted


@inlined
def _act(model: Model, work: Work, action: Record, due: Mask) -> Mask:
    d, setting = action.device, action.setting
    if math.isnan(setting):
        return spread(0.0) > 0
    if setting == OPEN:
        due = due & is_closed(work, d)
        if is_pump(model.links[len(model.links) - len(model.devices) + d]):
            setting = 1.0
    elif setting == CLOSED:
        due = due & unless(is_closed(work, d))
    else:
        due = due & unless(get(work.setting, d) == setting)
    put_where(due, work.wanted, d, spread(setting))
    return due


@inlined
def _reading(model: Model, period: Period, work: Work, p: int, then: Lanes, gap: Lanes) -> Lanes:
    """Return what a premise compares at the time `then`, `gap` seconds after the last check.

    It is not a number where EPANET holds the premise false whatever its relation.
    """
    premise = model.premises[p]
    kind, index = premise.kind, premise.index
    if kind == READ_CLOCK:
        return _since(then, premise.time, premise.every)
    if kind == READ_MOMENT:  # under zero if the time has come since the last check
        return _since(then, premise.time, premise.every) - gap
    if kind == READ_HEAD:
        return get(work.head, index)
    if kind == READ_INFLOW:
        return get(work.inflow, index)
    if kind == READ_DEMAND:
        demand = spread(period.readings[p])
        if premise.leak >= 0:
            pressure = get(work.head, model.leaks[premise.leak].node)
            demand += get(work.leak, premise.leak) * (pressure - model.leaks[premise.leak].ground)
        return demand + get(work.flow, index) if index >= 0 else demand
    if kind in (READ_TANK_LEVEL, READ_FILL_TIME, READ_DRAIN_TIME):
        return _tank_reading(model, work, kind, index, then - get(work.tally, TIME))
    if kind in (READ_FLOW, READ_STATUS, READ_SETTING):
        return _device_reading(model, work, kind, index)
    return spread(math.nan)


@inlined
def _tank_reading(model: Model, work: Work, kind: int, t: int, seconds: Lanes) -> Lanes:
    tank, inflow = model.tanks[t], get(work.inflow, t)
    volume = lesser(tank_volume(model, work, t) + inflow * seconds, tank.max_volume)
    if kind == READ_FILL_TIME:
        return where(inflow > NO_FLOW, (tank.max_volume - volume) / inflow, math.nan)
    if kind == READ_DRAIN_TIME:
        return where(inflow < -NO_FLOW, (tank.min_volume - volume) / inflow, math.nan)
    return on_curve(model.points, tank.first, tank.last, volume, 1)[0]


@inlined
def _device_reading(model: Model, work: Work, kind: int, d: int) -> Lanes:
    k = len(model.links) - len(model.devices) + d
    link, setting, closed = model.links[k], get(work.setting, d), is_closed(work, d)
    fixed = magnitude(setting) == OPEN
    if kind == READ_FLOW:
        return where(closed, 0.0, magnitude(get(work.flow, k)))
    if kind == READ_SETTING:
        return where(fixed, 0.0 if is_pump(link) else math.nan, setting)
    active = get(work.state, d) == ACTIVE
    if link.law > FCV and link.law != GPV:  # these valves are active whenever they have a setting
        active = unless(fixed)
    return where(closed, IS_CLOSED, where(active, IS_ACTIVE, IS_OPEN))
