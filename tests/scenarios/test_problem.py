import numpy as np
import pytest

from consigne.hydraulics.epanet.replay import replay
from consigne.runtime.errors import InputError
from consigne.scenarios.verdict import judge

from networks import case_of, problem_of, town
from outside import judged, needs_shared

MANY = {
    "JUNCTIONS": "\n".join(f"j{k} 20 0.1" for k in range(12)),
    "PIPES": "\n".join(f"j{k} b j{k} 10 100 100" for k in range(12)),
}


@pytest.mark.parametrize(
    ("given", "metres"), [("20", 20), ("20m", 20), ("35psi", 24.62), ("2.5 BAR", 25.51)]
)
def test_pressure_units(given, metres):
    assert problem_of(town(), min_pressure=(f"b={given}",)).system.min_pressures[
        "b"
    ] == pytest.approx(metres, abs=0.01)


def test_a_bare_pressure_is_in_the_files_unit():
    system = problem_of(town({"OPTIONS": "Pressure KPA"}), min_pressure=("b=98.02",)).system
    assert system.min_pressures["b"] == pytest.approx(10, abs=0.01)


def test_a_few_weak_junctions_are_excused_but_not_many_nor_a_named_one():
    case = case_of(town(MANY), min_pressure=("39",))
    assert list(case.excused) == ["c"]
    own_lowest = case.baseline.lowest_pressures[list(case.problem.system.min_pressures).index("c")]
    assert case.problem.system.min_pressures["c"] == pytest.approx(own_lowest - 1)
    assert not case_of(town(MANY), min_pressure=("60",)).excused
    assert problem_of(town(MANY), min_pressure=("39", "c=39")).system.min_pressures["c"] == 39


def test_what_is_scheduled():
    text = town({"CONTROLS": "LINK bc CLOSED IF NODE t ABOVE 4\nLINK bd CLOSED AT TIME 3"})
    assert problem_of(text).system.scheduled == ("p", "bc")
    assert problem_of(text, valve=("bd", "bc")).system.scheduled == ("p", "bc", "bd")


def test_own_end_level_is_the_lesser_of_start_and_own():
    assert problem_of(town(), end_level="own").ends.lows[0] == pytest.approx(2)
    draining = case_of(town({"CONTROLS": "LINK p CLOSED AT TIME 3"}), end_level="own")
    assert draining.problem.ends.lows[0] == draining.baseline.levels[-1, 0] < 2


@pytest.mark.parametrize(
    "text",
    [
        "time,price\n07:00,0.3\n22:00,0.1\n",
        "\ufeffMy tariff\r\n\r\nPrice;Time\r\n0,1;10 PM\r\n0,3;7:00:00\r\n;\r\n",
        "time\tprice\n0\t0.1\n7\t0.3\n22\t0.1\n24:00\t0.1",
    ],
)
def test_a_tariff_wraps_round_midnight(text, write):
    tariff = case_of(town(), tariff=write("tariff.csv", text)).tariffs.general
    assert tariff.at(np.array([0, 6.9, 7, 21.9, 22, 31]) * 3600).tolist() == [
        0.1,
        0.1,
        0.3,
        0.3,
        0.1,
        0.3,
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("when,cost\nnight,0.3", "needs a header"),
        ("time,price\n", "no rows"),
        ("time,price\n07:00,cheap", "line 2: the price 'cheap'"),
        ("time,price\n07:00,nan", "line 2: the price 'nan'"),
        ("time,price\n25:00,1", "line 2: the time '25:00'"),
        ("time,price\n07:00,0,3", "line 2: 3 values"),
        ("time,price\n07:00,1\n7:00,2", "line 3: a second, different price for 07:00"),
    ],
)
def test_a_bad_tariff_is_refused_by_line(text, message, write):
    with pytest.raises(InputError, match=message):
        case_of(town(), tariff=write("tariff.csv", text))


VERDICTS = {
    "feasible": ("110110", {}, None),
    "ends low": ("110100", {}, "tank t ends, at 06:00, 0.200 m under"),
    "empties": ("000011", {}, "tank t is empty at 02:"),
    "starts": ("101011", {"max_starts": 1}, "link p starts 2 times"),
    "first row is no start": ("110011", {"max_starts": 1}, None),
    "full": ("111111", {"never_full": True}, "tank t fills to its top at 0"),
    "pressure": ("110110", {"min_pressure": ("c=38",)}, "junction c falls to 3"),
}


def verdict_of(name):
    digits, terms, _ = VERDICTS[name]
    problem, schedule = problem_of(town(), **terms), np.array([[float(d)] for d in digits])
    return judge(problem, replay(problem.system, schedule), schedule)


@pytest.mark.parametrize("name", VERDICTS)
def test_a_verdict_says_which_limit_fails(name):
    verdict, expected = verdict_of(name), VERDICTS[name][2]
    assert verdict.feasible == (expected is None)
    assert expected is None or verdict.violations[0].text.startswith(expected)


@needs_shared
@pytest.mark.parametrize("name", VERDICTS)
def test_a_verdict_is_the_judges(name, write):
    digits, terms, _ = VERDICTS[name]
    table = "time,p\n" + "".join(f"{hour}:00,{on}\n" for hour, on in enumerate(digits))
    flags = {
        "max_starts": "--max-starts=1",
        "never_full": "--never-full",
        "min_pressure": "--min-pressure=c=38",
    }
    theirs = judged(
        write("t.inp", town()), write("s.csv", table), "--hours=6", *(flags[key] for key in terms)
    )
    assert (verdict_of(name).feasible, round(verdict_of(name).cost, 4)) == (
        theirs["feasible"],
        theirs["cost"],
    )
