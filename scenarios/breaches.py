"""Finding each limit that an EPANET replay breaks, with where, when and by how much."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from consigne.hydraulics.aquifers import AREA
from consigne.hydraulics.controls import CLOSED
from consigne.hydraulics.epanet.recording import Replay
from consigne.hydraulics.epanet.violations import Breach, Violation
from consigne.hydraulics.system import (
    LEVEL_TOLERANCE,
    POWER_TOLERANCE,
    PRESSURE_TOLERANCE,
    VOLUME_TOLERANCE,
    WASTE_AREA,
)
from consigne.runtime.arrays import Floats
from consigne.scenarios.problem import Problem

_LARGE_FLOW_UNIT = 5e-3  # m3/s: in a larger unit, two decimals would hide a breach
_WASTES = {
    Breach.LOST_WATER: "well {asset} is cut off, and EPANET loses {volume} of its water",
    Breach.EMITTER_INFLOW: "the emitter at {asset} takes in {volume}",
    Breach.LIFTED_WATER: "valve {asset} lifts {volume} for nothing",
    Breach.OVERFLOW: "tank {asset} overflows by {volume}",
}


def hydraulic_breaches(problem: Problem, replay: Replay) -> Iterator[Violation]:
    """Those of levels, pressures, flows and power, but not the replay's own faults."""
    if not replay.was_given_up:
        yield from _ends(problem, replay)
    for find in (_tanks, _wastes, _low_pressures, _high_pressures, _aquifers, _power, _flows):
        yield from find(problem, replay)


def order_breaches(problem: Problem, replay: Replay, schedule: Floats | None) -> list[Violation]:
    """Those of what is switched when. The file's own operation has free starts and runs."""
    found = [*_plants(problem, replay), *_duties(problem, replay, schedule)]
    found += _interlocks(problem, replay)
    if schedule is not None:
        found += _station_starts(problem, schedule)
    return found


def _ends(problem: Problem, replay: Replay) -> Iterator[Violation]:
    ends, units, levels = problem.ends, problem.system.network.units, replay.levels[-1]
    time, misses = int(replay.times[-1]), ends.misses(levels, 0)
    for k in np.flatnonzero(misses > LEVEL_TOLERANCE).tolist():
        kind, noun, unit = Breach.END_VOLUME, "end volume", units.volume
        if k == len(ends.tanks):
            asset, subject = "", "the total storage"
            value, (low, high) = float(ends.stored(levels)), ends.volume
        elif ends.tanks[k].underground:
            asset, subject = ends.tanks[k].id, f"aquifer {ends.tanks[k].id}"
            value, low, high = (float(each[k]) * AREA for each in (levels, ends.lows, ends.highs))
        else:
            kind, noun, unit = Breach.END_LEVEL, "end level", units.length
            asset, subject = ends.tanks[k].id, f"tank {ends.tanks[k].id}"
            value, low, high = (float(each[k]) for each in (levels, ends.lows, ends.highs))
        side, limit = ("under", low) if value < low else ("over", high)
        text = f"{subject} ends, at {problem.system.clock.text(time)}, "
        text += f"{unit.show(abs(value - limit), 3)} {side} its {noun} of {unit.show(limit)}"
        yield Violation(kind, asset, time, text, abs(value - limit), float(misses[k]))


def _tanks(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, units, at = problem.system, problem.system.network.units, problem.system.clock.text
    spills = replay.integral(replay.spills).tolist()
    for k, (name, tank) in enumerate(system.network.tanks.items()):
        levels = replay.levels[:, k]
        if spills[k] > VOLUME_TOLERANCE:
            time = int(replay.times[np.argmax(replay.spills[:, k] > 0)])
            text = f"tank {name} spills {units.volume.show(spills[k], 0)}, from {at(time)}"
            yield Violation(Breach.SPILL, name, time, text, spills[k], spills[k] / tank.area)
        # A tank that began with water and ran dry is a fault already.
        given = float(replay.overdrafts[:, k].sum())
        ran_dry = levels.min() < tank.min_level + LEVEL_TOLERANCE < tank.level
        if not ran_dry and given > VOLUME_TOLERANCE:
            time = int(replay.times[np.argmax(replay.overdrafts[:, k] > 0)])
            text = f"tank {name} gives {units.volume.show(given, 0)} that it does not hold, "
            text += f"from {at(time)}"
            yield Violation(Breach.OVERDRAFT, name, time, text, given, given / tank.area)
        under = float(system.reserves.get(name, -np.inf) - levels.min())
        if under > LEVEL_TOLERANCE:
            time = int(replay.times[levels.argmin()])
            text = f"tank {name} falls {units.length.show(under, 3)} under its reserve of "
            text += f"{units.length.show(system.reserves[name])} at {at(time)}"
            yield Violation(Breach.RESERVE, name, time, text, under, under)
        full = levels > tank.max_level - LEVEL_TOLERANCE
        rises = full & np.logical_or.accumulate(~full)
        if system.never_full and rises.any():
            time = int(replay.times[rises.argmax()])
            text = f"tank {name} fills to its top at {at(time)}"
            over = float(levels[rises].max()) - (tank.max_level - LEVEL_TOLERANCE)
            yield Violation(Breach.FULL, name, time, text, over, 1.0)


def _wastes(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, show = problem.system, problem.system.network.units.volume.show
    found = zip(system.wastes, replay.wasted.tolist(), replay.wasted_since.tolist(), strict=True)
    for waste, volume, time in found:
        if volume > waste.most + VOLUME_TOLERANCE:
            text = _WASTES[waste.kind].format(asset=waste.asset, volume=show(volume, 0))
            text += f", from {system.clock.text(time)}"
            if waste.most > VOLUME_TOLERANCE:
                text += f", against {show(waste.most, 0)} under the file's own operation"
            excess = volume - waste.most
            yield Violation(waste.kind, waste.asset, time, text, excess, excess / WASTE_AREA)


def _low_pressures(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, names = problem.system, list(problem.system.min_pressures)
    gaps = np.array(list(system.min_pressures.values())) - replay.lowest_pressures
    for k in np.flatnonzero(gaps > PRESSURE_TOLERANCE).tolist():
        name, lowest, kind = names[k], float(replay.lowest_pressures[k]), Breach.SERVICE_PRESSURE
        if lowest < problem.given_pressures.get(name, -math.inf) - PRESSURE_TOLERANCE:
            kind = Breach.NEGATIVE_PRESSURE if lowest < 0 else Breach.MIN_PRESSURE
        limit = system.min_pressures[name]
        yield _pressure(problem, kind, name, int(replay.lowest_times[k]), lowest, limit)


def _high_pressures(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, names = problem.system, list(problem.system.max_pressures)
    gaps = replay.highest_pressures - np.array(list(system.max_pressures.values()))
    for k in np.flatnonzero(gaps > PRESSURE_TOLERANCE).tolist():
        time, highest = int(replay.highest_times[k]), float(replay.highest_pressures[k])
        limit = system.max_pressures[names[k]]
        yield _pressure(problem, Breach.MAX_PRESSURE, names[k], time, highest, limit)


def _pressure(
    problem: Problem, kind: Breach, name: str, time: int, reached: float, limit: float
) -> Violation:
    show, gap = problem.system.network.units.pressure.show, abs(reached - limit)
    verb, side = (
        ("falls", "under its minimum") if reached < limit else ("rises", "over its maximum")
    )
    text = f"junction {name} {verb} to {show(reached)} at {problem.system.clock.text(time)}, "
    return Violation(kind, name, time, f"{text}{show(gap)} {side} of {show(limit)}", gap, gap)


def _aquifers(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, show = problem.system, problem.system.network.units.volume.show
    for aquifer, levels in zip(system.aquifers, replay.levels.T[system.underground], strict=True):
        under = float(aquifer.least / AREA - levels.min())
        if under > LEVEL_TOLERANCE:
            time = int(replay.times[levels.argmin()])
            text = f"aquifer {aquifer.id} falls {show(under * AREA, 0)} under its minimum of "
            text += f"{show(aquifer.least, 0)} at {system.clock.text(time)}"
            yield Violation(Breach.AQUIFER, aquifer.id, time, text, under * AREA, under)


def _power(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system, clock = problem.system, problem.system.clock
    peaks = replay.step_peaks(replay.power @ system.meters.T, clock)
    for cap, drawn in zip(system.power_caps, peaks.T, strict=False):
        excess = drawn - cap.kilowatts
        step = int(excess.argmax())
        if excess[step] > POWER_TOLERANCE:
            time, severity = step * clock.step, float((np.maximum(excess, 0) / drawn[step]).sum())
            text = f"{cap.name} draws {drawn[step]:,.1f} kW in the step from "
            text += f"{clock.text(time)}, over its cap of {cap.kilowatts[step]:g} kW"
            yield Violation(Breach.POWER_CAP, cap.name, time, text, float(excess[step]), severity)


def _flows(problem: Problem, replay: Replay) -> Iterator[Violation]:
    """The worst instant of each link on each side, up to the first fault."""
    system, unit = problem.system, problem.system.network.units.flow
    seconds = replay.durations * (replay.times < replay.sound_until)

    def show(flow: float) -> str:
        return unit.show(abs(flow), 4 if unit.si > _LARGE_FLOW_UNIT else 2)

    for k, (name, limits) in enumerate(system.flow_limits.items()):
        flows, held = replay.limited_flows[:, k], seconds * replay.limited_open[:, k]
        for sign, limit, edge in zip((-1, 1), limits, system.tolerated_flows()[k], strict=True):
            if not len(wrong := np.flatnonzero((sign * (flows - edge) > 0) & (held > 0))):
                continue
            gaps = np.abs(flows[wrong] - limit)
            worst, time = flows[wrong[gaps.argmax()]], int(replay.times[wrong[gaps.argmax()]])
            kind, bound = Breach.MIN_FLOW, "under its least"
            if sign * limit > 0 or not any(limits):
                kind, bound = Breach.MAX_FLOW, "over its greatest"
            text = f"link {name} carries {show(worst)}{' backwards' if worst < 0 else ''}"
            text += f" at {system.clock.text(time)}, {show(gaps.max())} {bound} "
            text += f"flow of {show(limit)}{' backwards' if sign > 0 > limit else ''}"
            shares = gaps / np.maximum(np.abs(flows[wrong]), abs(limit))
            severity = float(shares @ held[wrong] / system.clock.step)
            yield Violation(kind, name, time, text, float(gaps.max()), severity)


def _plants(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system = problem.system
    for name, groups in system.plants.items():
        columns = ([system.scheduled.index(pump) for pump in group] for group in groups)
        running = np.sum([replay.running[:, k].any(axis=1) for k in columns], axis=0)
        clashes = (running > 1) * replay.durations
        if seconds := float(clashes.sum()):
            first = np.flatnonzero(clashes)[0]
            time, steps = int(replay.times[first]), seconds / system.clock.step
            text = f"plant {name} runs {running[first]} groups at once at {system.clock.text(time)}"
            yield Violation(Breach.PLANT, name, time, text, seconds / 60, steps)


def _duties(problem: Problem, replay: Replay, schedule: Floats | None) -> Iterator[Violation]:
    clock = problem.system.clock
    for k, (name, duty) in enumerate(problem.duties.items()):
        if schedule is not None:
            found = duty.breaches(schedule[:, k], clock)
        else:
            running = replay.running[:, k : k + 1]
            on, off = replay.step_peaks(np.hstack([running, 1 - running]), clock).T
            found = duty.disobedience(on, off, clock)
        yield from (replace(each, asset=name, text=f"link {name} {each.text}") for each in found)


def _interlocks(problem: Problem, replay: Replay) -> Iterator[Violation]:
    system = problem.system
    for link, other in system.interlocks:
        on, allowed = (
            replay.settings[:, system.scheduled.index(k)] != CLOSED for k in (link, other)
        )
        alone = (on & ~allowed) * replay.durations
        if seconds := float(alone.sum()):
            time, steps = int(replay.times[np.flatnonzero(alone)[0]]), seconds / system.clock.step
            text = f"link {link} is on without {other} at {system.clock.text(time)}, for "
            text += f"{math.ceil(seconds / 60)} min in all"
            yield Violation(Breach.INTERLOCK, link, time, text, seconds / 60, steps)


def _station_starts(problem: Problem, schedule: Floats) -> Iterator[Violation]:
    clock = problem.system.clock
    for station in problem.system.station_starts:
        made = problem.starts_of(station, schedule).cumsum()
        if (excess := float(made[-1] - station.most)) > 0:
            time = int((made > station.most).argmax()) * clock.step
            text = f"the pumps of {station.name} make {made[-1]} start{'s' * int(made[-1] > 1)}, "
            text += f"and pass their limit of {station.most} at {clock.text(time)}"
            yield Violation(Breach.STARTS, station.name, time, text, excess, excess)
