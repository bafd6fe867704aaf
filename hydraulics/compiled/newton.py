"""One iteration of the global gradient method (Todini and Pilati) in every lane."""

from consigne.hydraulics.compiled.lanes import (
    Lanes,
    Mask,
    add,
    anywhere,
    get,
    greater,
    inlined,
    lesser,
    magnitude,
    put,
    put_where,
    root,
    spread,
    unless,
    where,
)
from consigne.hydraulics.compiled.laws import (
    SHUT_CONDUCTANCE,
    is_pump,
    pipe_loss,
    pump_loss,
    valve_loss,
)
from consigne.hydraulics.compiled.switching import is_closed
from consigne.hydraulics.compiled.tables import (
    ACTIVE,
    FCV,
    POWER_PUMP,
    PRV,
    PSV,
    ROUGH_PIPE,
    Model,
    Period,
    Record,
    Work,
)
from consigne.hydraulics.network import TYPICAL_HEAD

_GRIP = 1e5  # m2/s: the conductance that ties a valve's guarded node to its setting
_VALVE_WEIGHT = 20.0  # a pressure valve's flow lags by an iteration, so it settles more slowly
_LEAST_PRESSURE = 1e-4  # m: under it, a leak is taken as linear
_STILL = 1e-7  # m3/s: a change of flow that counts as none
_LONGEST_STEP = 4.0  # times the present flow. From rest, Newton's own step is absurdly long.


@inlined
def _stamp(work: Work, k: int, link: Record, conductance: Lanes, offset: Lanes) -> None:
    """Add a linearised link to the balance of its two nodes."""
    put(work.conductance, k, conductance)
    put(work.offset, k, offset)
    if link.edge >= 0:
        add(work.edge, link.edge, conductance)
        add(work.supply, link.start, 0.0 - offset)
        add(work.supply, link.end, offset)
    else:  # the sums of a fixed node are never read
        add(work.ground, link.start, conductance)
        add(work.ground, link.end, conductance)
        add(work.supply, link.start, conductance * get(work.head, link.end) - offset)
        add(work.supply, link.end, conductance * get(work.head, link.start) + offset)


@inlined
def _grip(model: Model, work: Work, link: Record, d: int) -> tuple[int, Lanes, Lanes]:
    """Return a pressure valve's guarded node, its conductance to the setting, and that head."""
    active = (get(work.state, d) == ACTIVE) & unless(is_closed(work, d))
    target = where(active, model.devices[d].datum + get(work.setting, d), 0.0)
    return link.end if link.law == PRV else link.start, where(active, _GRIP, 0.0), target


@inlined
def _stamp_device(model: Model, work: Work, k: int, d: int) -> None:
    link, device = model.links[k], model.devices[d]
    flow, setting, closed = get(work.flow, k), get(work.setting, d), is_closed(work, d)
    if link.law <= ROUGH_PIPE:
        loss, gradient = pipe_loss(link, flow)
    elif is_pump(link):
        loss, gradient = pump_loss(link, device, model.points, flow, where(closed, 1.0, setting))
        closed = closed | (gradient * SHUT_CONDUCTANCE > 1)
    else:
        loss, gradient = valve_loss(link, device, model.points, flow, setting)
    conductance = 1.0 / gradient
    offset = flow - conductance * loss
    if PRV <= link.law <= FCV:
        active = get(work.state, d) == ACTIVE
        conductance = where(active, SHUT_CONDUCTANCE, conductance)
        offset = where(active, setting if link.law == FCV else greater(flow, 0.0), offset)
        if link.law != FCV:
            node, grip, target = _grip(model, work, link, d)
            add(work.ground, node, grip)
            add(work.supply, node, grip * target)
    _stamp(work, k, link, where(closed, SHUT_CONDUCTANCE, conductance), where(closed, 0.0, offset))


@inlined
def _assemble(model: Model, period: Period, work: Work) -> None:
    zero = spread(0.0)
    for node in range(len(period.demands)):
        put(work.ground, node, zero)
        put(work.supply, node, spread(-period.demands[node]))
    for edge in range(len(work.edge)):
        put(work.edge, edge, zero)
    for port in range(len(model.ports)):
        add(work.ground, model.ports[port], get(work.port_conductance, port))
        add(work.supply, model.ports[port], get(work.port_source, port))
    for k in range(len(model.leaks)):
        add(work.ground, model.leaks[k].node, get(work.leak, k))
        add(work.supply, model.leaks[k].node, get(work.leak, k) * model.leaks[k].ground)
    pipes = len(model.links) - len(model.devices)
    for k in range(pipes):
        flow = get(work.flow, k)
        loss, gradient = pipe_loss(model.links[k], flow)
        conductance = 1.0 / gradient
        _stamp(work, k, model.links[k], conductance, flow - conductance * loss)
    for d in range(len(model.devices)):
        _stamp_device(model, work, pipes + d, d)


@inlined
def _solve_heads(model: Model, work: Work) -> None:
    """Eliminate junctions one by one, star to mesh, then substitute back.

    A pivot is a sum of conductances, never a difference, so it stays exact and positive where
    open and closed links differ by fourteen orders of magnitude.
    """
    starts, junctions, fill = model.column_starts, len(model.column_starts) - 1, 0
    for node in range(junctions):
        ground, supply = get(work.ground, node), get(work.supply, node)
        pivot = ground + 1e-30
        for edge in range(starts[node], starts[node + 1]):
            pivot += get(work.edge, edge)
        inverse = 1.0 / pivot
        put(work.head, node, supply * inverse)
        for edge in range(starts[node], starts[node + 1]):
            share = get(work.edge, edge) * inverse
            put(work.edge, edge, share)
            add(work.ground, model.edge_rows[edge], share * ground)
            add(work.supply, model.edge_rows[edge], share * supply)
            for other in range(edge + 1, starts[node + 1]):
                add(work.edge, model.fill_edges[fill], share * get(work.edge, other))
                fill += 1
    for node in range(junctions - 1, -1, -1):
        head = get(work.head, node)
        for edge in range(starts[node], starts[node + 1]):
            head += get(work.edge, edge) * get(work.head, model.edge_rows[edge])
        put(work.head, node, head)


@inlined
def _leak_conductance(leak: Record, pressure: Lanes) -> Lanes:
    """Return a leak's flow divided by its pressure.

    This chord of its law stands in for the tangent. It converges as quickly where leaks are a
    small share of the flow, and it never drains a junction to a false negative pressure.
    """
    size = root(greater(pressure, _LEAST_PRESSURE))
    return where(pressure > 0, leak.fixed / size + leak.widening * size, 0.0)


@inlined
def forget_flows(model: Model, work: Work, lanes: Mask) -> None:
    """Give these lanes the first guess of a cold start."""
    if anywhere(lanes):
        for k in range(len(model.links)):
            put_where(lanes, work.flow, k, spread(model.links[k].typical))
        for k in range(len(model.leaks)):
            put_where(lanes, work.leak, k, _leak_conductance(model.leaks[k], spread(TYPICAL_HEAD)))


@inlined
def _update_flows(model: Model, work: Work) -> Mask:
    change, total = spread(0.0), spread(0.0)
    for k in range(len(model.leaks)):
        pressure = get(work.head, model.leaks[k].node) - model.leaks[k].ground
        conductance = _leak_conductance(model.leaks[k], pressure)
        change += magnitude((conductance - get(work.leak, k)) * pressure)
        put(work.leak, k, conductance)
    pipes = len(model.links) - len(model.devices)
    for k in range(len(model.links)):
        link, old = model.links[k], get(work.flow, k)
        drop = get(work.head, link.start) - get(work.head, link.end)
        new = get(work.offset, k) + get(work.conductance, k) * drop
        if link.law in (PRV, PSV):
            node, grip, target = _grip(model, work, link, k - pipes)
            missing = grip * (target - get(work.head, node))
            new = new + missing if link.law == PRV else new - missing
            change += _VALVE_WEIGHT * magnitude(new - old)
        elif link.law == POWER_PUMP:
            new = where(new < 0, old * 0.5, new)
        change += magnitude(new - old)
        total += magnitude(new)
        reach = _LONGEST_STEP * magnitude(old) + link.typical
        put(work.flow, k, greater(lesser(new, reach), 0.0 - reach))
    return change <= model.accuracy * total + _STILL


@inlined
def iterate(model: Model, period: Period, work: Work) -> Mask:
    """Improve heads and flows, and say in which lanes the flows have settled."""
    _assemble(model, period, work)
    _solve_heads(model, work)
    return _update_flows(model, work)
