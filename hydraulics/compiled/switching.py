"""When devices open, shut and take control, by EPANET's rules and with its tolerances."""

from consigne.hydraulics.compiled.lanes import (
    Lanes,
    Mask,
    floor,
    get,
    inlined,
    put_where,
    spread,
    unless,
    where,
)
from consigne.hydraulics.compiled.laws import is_pump
from consigne.hydraulics.compiled.tables import (
    ACTIVE,
    FCV,
    PASSING,
    PRV,
    PSV,
    SHUT,
    Model,
    Record,
    Work,
)
from consigne.hydraulics.controls import CLOSED, OPEN
from consigne.hydraulics.units import CUBIC_FOOT, FOOT

HEAD_TOLERANCE = 0.0005 * FOOT
_FLOW = 0.0001 * CUBIC_FOOT
_EARLY_TRIALS = 10  # states are checked at every second trial up to here, then only on settling


@inlined
def is_closed(work: Work, device: int) -> Mask:
    off = get(work.setting, device) == CLOSED
    return off | (get(work.state, device) == SHUT) | (get(work.blocked, device) > 0)


@inlined
def _pressure_valve(
    state: Lanes, flow: Lanes, drop: Lanes, excess: Lanes, reach: Lanes, open_loss: Lanes
) -> Lanes:
    """Return the next state of a PRV or a PSV, which mirror each other.

    `excess` is how far the head that it guards is past the setting, on the side that it resists.
    `reach` is the same for the head at its other end.
    """
    from_active = where(reach - open_loss < -HEAD_TOLERANCE, PASSING, ACTIVE)
    from_passing = where(excess >= HEAD_TOLERANCE, ACTIVE, PASSING)
    from_shut = where(
        (reach >= HEAD_TOLERANCE) & (excess < -HEAD_TOLERANCE),
        ACTIVE,
        where((reach < -HEAD_TOLERANCE) & (drop > HEAD_TOLERANCE), PASSING, SHUT),
    )
    flowing = where(flow < -_FLOW, SHUT, where(state == ACTIVE, from_active, from_passing))
    return where(state == SHUT, from_shut, flowing)


@inlined
def _next_state(link: Record, device: Record, work: Work, d: int, flow: Lanes) -> Lanes:
    state, setting = get(work.state, d), get(work.setting, d)
    before, after = get(work.head, link.start), get(work.head, link.end)
    drop = before - after
    if device.one_way:
        backward = (drop < -HEAD_TOLERANCE) | (flow < -_FLOW)
        state = where(backward, SHUT, where(drop > HEAD_TOLERANCE, PASSING, state))
    elif is_pump(link):
        state = where(
            0.0 - drop > device.shutoff * setting * setting + HEAD_TOLERANCE, SHUT, PASSING
        )
    elif link.law == FCV:
        backward = (drop < -HEAD_TOLERANCE) | (flow < -_FLOW)
        starved = drop < link.minor * flow * flow  # it would have to lose less than when open
        state = where(
            state == ACTIVE, where(starved, PASSING, ACTIVE), where(flow >= setting, ACTIVE, state)
        )
        state = where(backward, PASSING, state)
    elif link.law in (PRV, PSV):
        target, open_loss = device.datum + setting, link.minor * flow * flow
        if link.law == PRV:
            excess, reach = after - target, before - target
        else:
            excess, reach = target - before, target - after
        state = _pressure_valve(state, flow, drop, excess, reach, open_loss)
    held = (setting == CLOSED) if device.one_way else (setting == CLOSED) | (setting == OPEN)
    return where(held, PASSING, state)


@inlined
def _tank_blocks(model: Model, work: Work, index: int, inflow: Lanes) -> Mask:
    tank, level = model.tanks[index], get(work.level, index)
    top = tank.max_level if tank.shuts else OPEN
    # A tank with a floor may sink through it, so that the violation has a size.
    bottom = tank.min_level if tank.floor == CLOSED else CLOSED
    return ((level >= top) & (inflow > 0)) | ((level <= bottom) & (inflow < 0))


@inlined
def tanks_block(model: Model, work: Work, d: int) -> Mask:
    """Say where a device's flow would go into a full tank, or come out of an empty one."""
    device, blocked = model.devices[d], spread(0.0) > 0
    flow = get(work.flow, len(model.links) - len(model.devices) + d)
    if device.start_tank >= 0:
        blocked = _tank_blocks(model, work, device.start_tank, 0.0 - flow)
    if device.end_tank >= 0:
        blocked = blocked | _tank_blocks(model, work, device.end_tank, flow)
    return blocked


@inlined
def switch(model: Model, work: Work, live: Mask, settled: Mask, trials: Lanes) -> Mask:
    """Update the devices in `live` lanes, and say where any changed.

    Pressure valves are checked at every trial, and the rest only when that is due.
    """
    periodic = (trials <= _EARLY_TRIALS) & (floor(trials * 0.5) == trials * 0.5)
    due = live & (settled | periodic)
    changed = spread(0.0) > 0
    first = len(model.links) - len(model.devices)
    for d in range(len(model.devices)):
        link, device, flow = model.links[first + d], model.devices[d], get(work.flow, first + d)
        was_closed = is_closed(work, d)
        lanes = live if link.law in (PRV, PSV) else due
        state = _next_state(link, device, work, d, flow)
        changed = changed | (lanes & unless(state == get(work.state, d)))
        put_where(lanes, work.state, d, state)

        # EPANET 2.3 does not hold a pump shut against a tank that it joins directly: it spills.
        if (device.start_tank >= 0 or device.end_tank >= 0) and not is_pump(link):
            put_where(due, work.blocked, d, where(tanks_block(model, work, d), 1.0, 0.0))
            changed = changed | (was_closed ^ is_closed(work, d))
        if is_pump(link):
            started = was_closed & unless(is_closed(work, d))
            put_where(started, work.flow, first + d, spread(link.typical))
    return changed
