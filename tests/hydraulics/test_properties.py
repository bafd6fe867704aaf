"""What must hold on any network, tried on random ones."""

import functools
import os

import numpy as np
import pytest
from random_networks import random_network

from consigne.hydraulics.compiled.stepper import CompiledStepper
from consigne.hydraulics.epanet.replay import replay
from consigne.scenarios.verdict import judge

from networks import problem_of

SEEDS = range(int(os.environ.get("CONSIGNE_TEST_SEEDS", "30")))
STEPS, SCHEDULES = 6, 8
BACKWARD = "EPANET bills a pump that runs backward at its shut-off head; the stepper shuts it"
HELD = "EPANET may hold shut a pump that starts while the tank it draws on is full"


def seeds(known):
    """With those on which the two are known to differ, which must still fail."""
    marks = {seed: pytest.mark.xfail(reason=why, strict=True) for seed, why in known.items()}
    return [pytest.param(seed, marks=marks.get(seed, ())) for seed in sorted({*SEEDS, *known})]


@functools.cache
def trial(seed, emitters=True):
    """A problem, schedules (schedule, step, link), and the stepper's outcome at each step."""
    text, random = random_network(seed), np.random.default_rng([seed, 1])
    text = text if emitters else text.replace("[EMITTERS]", "[LABELS]")
    terms = {"min_pressure": (f"{random.uniform(20, 33)}m",), "never_full": seed % 4 == 0}
    problem = problem_of(text, hours=STEPS, **terms)
    system = problem.system
    schedules = (random.random((SCHEDULES, STEPS, len(system.scheduled))) < 0.65) * 1.0
    stepper, outcomes = CompiledStepper(system), []
    levels = np.tile(system.start_levels, (SCHEDULES, 1))
    for step in range(STEPS):
        outcomes.append(stepper.step(step, levels, schedules[:, step]))
        levels = outcomes[-1].levels
    return problem, schedules, outcomes


@functools.cache
def replays(seed, emitters=True):
    problem, schedules, _ = trial(seed, emitters)
    return [replay(problem.system, schedule) for schedule in schedules]


def comparable_steps(run, clock):
    """Those before EPANET's first fault, and before it spills a tank that it should have shut."""
    spilling = run.times[run.spills.any(axis=1)]
    return min(run.sound_steps(clock), spilling.min(initial=clock.horizon) // clock.step)


def overfilled_steps(run, system):
    """EPANET does not cut its step for a tank half a second from full, and loses the excess."""
    room = system.max_levels - run.levels
    topped = ((room[:-1] > 0) & (room[:-1] < 5e-4) & (room[1:] == 0)).any(axis=1)
    return run.times[:-1][topped & (run.durations[:-1] > 60)] // system.clock.step


def called_feasible(seed):
    problem, _, outcomes = trial(seed)
    clean = sum(outcome.violation + outcome.chatter for outcome in outcomes) == 0
    return np.flatnonzero(clean & (outcomes[-1].levels >= problem.ends.lows).all(axis=1))


@pytest.mark.parametrize("seed", seeds({1: BACKWARD, 117: HELD}))
def test_the_stepper_agrees_with_epanet(seed):
    problem, schedules, _ = trial(seed)
    system, clock = problem.system, problem.system.clock
    stepper = CompiledStepper(system)
    for schedule, run in zip(schedules, replays(seed), strict=True):
        levels = run.step_levels(clock)
        costs = run.step_means(run.power * run.prices, clock).sum(axis=1)
        for step in range(comparable_steps(run, clock)):
            outcome = stepper.step(step, levels[step][None], schedule[step][None])
            np.testing.assert_allclose(outcome.levels[0], levels[step + 1], atol=1e-3)
            assert outcome.cost[0] == pytest.approx(costs[step], rel=2e-3, abs=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_stepper_conserves_water(seed):
    problem, _, outcomes = trial(seed, emitters=False)  # whose flow the stepper does not report
    system, network = problem.system, problem.system.network
    demands = [demand for junction in network.junctions.values() for demand in junction.demands]
    overfilled = [overfilled_steps(run, system) for run in replays(seed, emitters=False)]
    levels = system.start_levels
    for step, outcome in enumerate(outcomes):
        slots = range(*system.clock.span(step), system.clock.slot)
        used = sum(d.flow * network.multiplier(d.pattern, t) for d in demands for t in slots)
        stored = (outcome.levels - levels) @ system.areas
        gained = outcome.draws.sum(axis=1) - used * system.clock.slot
        sound = (outcome.violation == 0) & [step not in steps for steps in overfilled]
        # EPANET's steps are whole seconds, so that a tank which fills gains or loses a few litres.
        np.testing.assert_allclose(stored[sound], gained[sound], atol=0.1)
        levels = outcome.levels


@pytest.mark.parametrize("seed", seeds({117: HELD}))
def test_what_the_stepper_calls_feasible_the_replay_does(seed):
    problem, schedules, _ = trial(seed)
    for k in called_feasible(seed):
        assert judge(problem, replays(seed)[k], schedules[k]).violations == ()


def test_the_trials_reach_what_they_are_meant_to():
    runs = [(run, trial(seed)[0].system) for seed in SEEDS for run in replays(seed)]
    compared = sum(comparable_steps(run, system.clock) for run, system in runs)
    assert compared > 0.8 * STEPS * len(runs)
    assert sum((run.levels == system.max_levels).any() for run, system in runs) > 0.1 * len(runs)
    assert 0.1 * len(runs) < sum(len(called_feasible(seed)) for seed in SEEDS) < 0.9 * len(runs)
