"""What a run of EPANET is recorded as."""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hydraulics.aquifers import AREA
from hydraulics.arrays import Floats, Ints
from hydraulics.epanet.meter import Meter, Reading
from hydraulics.epanet.project import Project, link_index
from hydraulics.epanet.solver_warnings import WarningLog
from hydraulics.epanet.violations import GIVING_UP, Breach, Violation
from hydraulics.system import CUT_OFF_PRESSURE, LEVEL_TOLERANCE, Clock, System
from hydraulics.units import HOUR


@dataclass(frozen=True)
class Probes:
    """The nodes and links whose heads and flows a replay should record."""

    nodes: tuple[str, ...] = ()
    links: tuple[str, ...] = ()
    warnings: bool = False  # to gather them is too slow for every candidate
    shortfalls: bool = False
    volumes: bool = False


NO_PROBES = Probes()


@dataclass(frozen=True)
class Replay:
    """Each array has a row per instant solved, and holds until the next one."""

    times: Ints  # s
    levels: Floats  # (instants, stores); an aquifer's holds from one decision to the next
    draws: Floats  # (instants, reservoirs) m3/s
    treatment_prices: Floats  # (reservoirs)
    spills: Floats  # (instants, tanks) m3/s lost by a full tank that may not overflow
    overdrafts: Floats  # (instants, tanks) m3 that a tank gives, and does not hold
    power: Floats  # (instants, pumps) kW
    prices: Floats  # (instants, pumps)
    stalled: Floats  # (instants, pumps) 1 where a pump runs and delivers nothing
    running: Floats  # (instants, scheduled links) 1 where the link is on
    settings: Floats  # (instants, scheduled links and then operated ones)
    heads: Floats  # (instants, probed nodes)
    flows: Floats  # (instants, probed links)
    limited_flows: Floats  # (instants, links of `System.flow_limits`)
    limited_open: Floats  # the same: 1 where the link is not set closed
    lowest_pressures: Floats  # per junction of `System.min_pressures`, up to the first fault
    lowest_times: Ints
    highest_pressures: Floats  # the same, of `System.max_pressures`
    highest_times: Ints
    least_pressure: Floats  # (instants, 1): at any junction that has demand and a minimum
    # (instants, 3), if they were asked for: the most metres by which a pressure is out of its
    # limits; that junction, by the minimums and then the maximums; and 1 if nothing balances.
    shortfalls: Floats
    wasted: Floats  # m3, for each of `System.wastes`
    wasted_since: Ints
    volumes: (
        Floats  # (2, links) m3 that each carried forwards and backwards, if they were asked for
    )
    faults: tuple[Violation, ...]  # unbalanced, cut off, empty, or stopped
    sound_until: int  # s: the first fault, or the horizon
    cut_off: tuple[str, ...] = ()  # the junctions that are cut off when the first is
    warnings: tuple[str, ...] = ()  # EPANET's, and pumps that move no water, if they were asked for

    @property
    def is_late(self) -> bool:
        return any(fault.kind == Breach.OUT_OF_TIME for fault in self.faults)

    @property
    def was_given_up(self) -> bool:
        """Whether we ended it before the horizon, for lack of time or because EPANET chattered."""
        return any(fault.kind in GIVING_UP for fault in self.faults)

    @property
    def durations(self) -> Ints:
        return np.diff(self.times, append=self.times[-1:])

    @property
    def pump_kwh(self) -> Floats:
        return self.integral(self.power) / HOUR

    @property
    def pump_costs(self) -> Floats:
        return self.integral(self.power * self.prices) / HOUR

    @property
    def treatment_costs(self) -> Floats:
        return self.integral(self.draws) * self.treatment_prices

    @property
    def cost(self) -> float:
        return float(self.pump_costs.sum() + self.treatment_costs.sum())

    @property
    def peak(self) -> float:
        """Of all pumps together, in kW."""
        return float(self.power.sum(axis=1)[self.durations > 0].max(initial=0))

    def step_peaks(self, values: Floats, clock: Clock) -> Floats:
        """(steps, columns): the most of one of the arrays in each decision step."""
        peaks, held = np.zeros((clock.steps, values.shape[1])), self.durations > 0
        np.maximum.at(peaks, self.times[held] // clock.step, values[held])
        return peaks

    def integral(self, values: Floats) -> Floats:
        return (values * self.durations[:, None]).sum(axis=0)

    def step_means(self, values: Floats, clock: Clock) -> Floats:
        """(steps, columns): the mean of one of the arrays over each decision step."""
        steps = np.minimum(self.times // clock.step, clock.steps - 1)
        sums = np.zeros((clock.steps, values.shape[1]))
        np.add.at(sums, steps, values * self.durations[:, None])
        return sums / np.maximum(np.bincount(steps, self.durations, clock.steps), 1)[:, None]

    def sound_steps(self, clock: Clock) -> int:
        return clock.steps if self.sound_until == clock.horizon else self.sound_until // clock.step

    def sound_step_means(self, values: Floats, clock: Clock) -> Floats:
        """The same, but steps from the first fault on, which may be absurd, get the mean."""
        means, sound = self.step_means(values, clock), self.sound_steps(clock)
        means[sound:] = means[:sound].mean(axis=0) if sound else values[0]
        return means

    def step_levels(self, clock: Clock) -> Floats:
        """(steps + 1, tanks): the levels at each decision and at the horizon."""
        instants = np.searchsorted(self.times, np.arange(clock.steps + 1) * clock.step)
        return self.levels[np.minimum(instants, len(self.times) - 1)]

    def step_settings(self, clock: Clock) -> Floats:
        """(steps, links): the settings as each step begins."""
        instants = np.searchsorted(self.times, np.arange(clock.steps) * clock.step)
        return self.settings[np.minimum(instants, len(self.times) - 1)]


def failed_replay(system: System, probes: Probes, fault: Violation) -> Replay:
    """One that never got past its start."""
    network = system.network
    counts = {
        "draws": len(network.reservoirs),
        **dict.fromkeys(("spills", "overdrafts"), len(network.tanks)),
        **dict.fromkeys(("power", "prices", "stalled"), len(network.pumps)),
        "running": len(system.scheduled),
        "settings": len(system.scheduled) + len(system.operated),
        "heads": len(probes.nodes),
        "flows": len(probes.links),
        **dict.fromkeys(("limited_flows", "limited_open"), len(system.flow_limits)),
        "least_pressure": 1,
        "shortfalls": 3 * probes.shortfalls,
    }
    lowest, highest = _Lowest(len(system.min_pressures)), _Lowest(len(system.max_pressures))
    return Replay(
        times=np.zeros(1, dtype=np.int64),
        levels=system.start_levels[None],
        treatment_prices=system.treatment_prices,
        lowest_pressures=lowest.values,
        lowest_times=lowest.times,
        highest_pressures=-highest.values,
        highest_times=highest.times,
        wasted=np.zeros(len(system.wastes)),
        wasted_since=np.zeros(len(system.wastes), dtype=np.int64),
        volumes=np.zeros((2, len(network.links) * probes.volumes)),
        faults=(fault,),
        sound_until=0,
        cut_off=(),
        warnings=(),
        **{name: np.zeros((1, count)) for name, count in counts.items()},
    )


def with_aquifers(system: System, run: Replay) -> Replay:
    clock, columns = system.clock, [run.levels]
    passed = np.where(run.times < clock.horizon, run.times // clock.step, clock.steps)
    for aquifer in system.aquifers:
        flows = aquifer.drawn(list(system.network.reservoirs), run.step_means(run.draws, clock))
        volumes = np.full(clock.steps + 1, aquifer.volume)
        for step, drawn in enumerate(flows * aquifer.seconds):
            volumes[step + 1] = aquifer.advanced(step, volumes[step], drawn)
        columns.append(volumes[passed, None] / AREA)
    return replace(run, levels=np.hstack(columns))


class _Lowest:
    """The least that each of some values has been, and when."""

    def __init__(self, count: int) -> None:
        self.values, self.times = np.full(count, math.inf), np.zeros(count, dtype=np.int64)

    def see(self, values: Floats, now: int) -> None:
        lower = values < self.values
        self.values[lower], self.times[lower] = values[lower], now


class _Total:
    """The volume of each of some flows so far, and when it began."""

    def __init__(self, count: int) -> None:
        self.volumes, self.since = np.zeros(count), np.zeros(count, dtype=np.int64)
        self._flows, self._time = np.zeros(count), 0

    def see(self, flows: Floats, now: int) -> None:
        self.volumes += self._flows * (now - self._time)
        self.since[self.volumes == 0] = now
        self._flows, self._time = flows, now


class Recorder:
    def __init__(
        self, project: Project, system: System, probes: Probes, schedule: Floats | None
    ) -> None:
        self.schedule = schedule
        self.system, self.meter = system, Meter(project, system)
        self.probes, self.least = probes, np.array([*system.min_pressures.values()])
        self.most = np.array([*system.max_pressures.values()])
        self.nodes = self.meter.node_positions(probes.nodes)
        self.links = [link_index(project, name) for name in probes.links]
        self.scheduled = [link_index(project, name) for name in system.scheduled]
        self.set_links, self.limited = (
            [(system.network.links[name], link_index(project, name)) for name in names]
            for names in ((*system.scheduled, *system.operated), system.flow_limits)
        )
        self.log = WarningLog(project, system) if probes.warnings else None
        self.cut_off: tuple[str, ...] = ()
        self.inflows: list[Floats] = []
        self.settings: list[list[float]] = []
        floors = system.min_levels + LEVEL_TOLERANCE
        self.floors = np.where(system.start_levels > floors, floors, -math.inf)
        self.times: list[int] = []
        self.rows: dict[str, list[Floats | list[float]]] = defaultdict(list)
        self.faults: dict[tuple[Breach, str], Violation] = {}  # the first of each
        self.sound_until = system.clock.horizon
        self.lowest = _Lowest(len(system.min_pressures))
        self.highest = _Lowest(len(system.max_pressures))  # of their negatives
        junctions = system.network.junctions
        self.served = np.array([junctions[k].has_demand for k in system.min_pressures], dtype=bool)
        self.wasted = _Total(len(system.wastes))
        self.volumes = _Total(2 * len(system.network.links) * probes.volumes)

    def record(self, now: int, stop: Violation | None = None) -> None:
        reading = self.meter.read()
        running, clock = [self.meter.is_on(link) for link in self.scheduled], self.system.clock
        if self.log and not (stop or self.faults):  # what follows a fault is its consequence
            self.log.see(len(self.times), reading)
        if self.log and not stop and self.schedule is not None and now < clock.horizon:
            self.log.compare(len(self.times), self.schedule[now // clock.step], running)
        self.times.append(now)
        self.inflows.append(reading.inflows)
        self.settings.append([self.meter.setting(*each) for each in self.set_links])
        for name in ("levels", "draws", "spills", "power", "stalled"):
            self.rows[name].append(getattr(reading, name))
        self.rows["running"].append([*running])
        self.rows["least_pressure"].append(
            [reading.pressures.min(initial=math.inf, where=self.served)]
        )
        self.rows["shortfalls"].append(self._shortfall(reading) if self.probes.shortfalls else [])
        self.rows["heads"].append(reading.heads[self.nodes])
        self.rows["flows"].append([self.meter.flow(link) for link in self.links])
        self.rows["limited_flows"].append([self.meter.flow(link) for _, link in self.limited])
        self.rows["limited_open"].append([self.meter.is_set_open(*each) for each in self.limited])
        self.wasted.see(reading.wastes, now)
        if self.probes.volumes:
            flows = np.nan_to_num(self.meter.flows())
            self.volumes.see(np.maximum(np.concatenate([flows, -flows]), 0), now)

        if stop:
            self.faults[stop.kind, ""] = stop
        elif not reading.balanced:
            self._fault(Breach.UNBALANCED, "", now, "EPANET cannot balance the hydraulics")
        for tank in np.flatnonzero(reading.levels < self.floors):
            name = list(self.system.network.tanks)[tank]
            self._fault(Breach.EMPTY, name, now, f"tank {name} is empty")
        if now == self.system.clock.horizon:
            return  # the pressures of this instant belong to the next day's schedule
        if reading.pressures.min(initial=0) < -CUT_OFF_PRESSURE and not self.cut_off:
            names, is_cut = list(self.system.min_pressures), reading.pressures < -CUT_OFF_PRESSURE
            if (is_cut & self.served).any():
                is_cut &= self.served
            order = np.argsort(reading.pressures, kind="stable")
            self.cut_off = tuple(names[k] for k in order[is_cut[order]])
            self._fault(
                Breach.CUT_OFF, self.cut_off[0], now, f"junction {self.cut_off[0]} is cut off"
            )
        if self.faults:
            self.sound_until = min(self.sound_until, now)
            return
        self.lowest.see(reading.pressures, now)
        self.highest.see(-reading.capped, now)

    def _fault(self, kind: Breach, asset: str, now: int, text: str) -> None:
        if (kind, asset) not in self.faults:
            text = f"{text} at {self.system.clock.text(now)}"
            self.faults[kind, asset] = Violation(kind, asset, now, text)

    def _shortfall(self, reading: Reading) -> list[float]:
        gaps = np.concatenate([self.least - reading.pressures, reading.capped - self.most, [0]])
        return [gaps.max(), int(gaps.argmax()), not reading.balanced]

    def drawn(self, now: int) -> Floats:
        return np.diff([*self.times, now]) @ np.array(self.rows["draws"])

    def _overdrafts(self) -> Floats:
        """EPANET rounds each step to a second, so one second's flow is forgiven."""
        levels, tanks = np.array(self.rows["levels"]), self.system.network.tanks.values()
        seconds = np.diff(self.times, append=self.times[-1:])[:, None] - 1
        given: Floats = np.maximum(-np.nan_to_num(np.array(self.inflows)), 0) * seconds
        for k, tank in enumerate(tanks):
            given[:, k] -= tank.volume(levels[:, k]) - tank.volume(tank.min_level)
        return np.maximum(np.nan_to_num(given), 0)

    def result(self) -> Replay:
        times, clock = np.array(self.times), self.system.clock
        slots = np.minimum(times, clock.horizon - 1) // clock.slot
        prices = [self.system.prices[pump][slots] for pump in self.system.network.pumps]
        return Replay(
            times=times,
            prices=np.array(prices).reshape(-1, len(times)).T,
            treatment_prices=self.system.treatment_prices,
            lowest_pressures=self.lowest.values,
            lowest_times=self.lowest.times,
            highest_pressures=-self.highest.values,
            highest_times=self.highest.times,
            overdrafts=self._overdrafts(),
            wasted=self.wasted.volumes,
            wasted_since=self.wasted.since,
            volumes=self.volumes.volumes.reshape(2, -1),
            settings=np.array(self.settings),
            cut_off=self.cut_off,
            warnings=self.log.texts(self.times) if self.log else (),
            faults=tuple(self.faults.values()),
            sound_until=self.sound_until,
            **{
                name: np.nan_to_num(np.array(rows, dtype=float)) for name, rows in self.rows.items()
            },
        )
