"""One network, saved in many ways, gives one result and gets its own bytes back."""

import os
import re
import tempfile

import numpy as np
import pytest
from epanet import toolkit as en

import consigne
from consigne.hydraulics.epanet.project import opened
from consigne.hydraulics.epanet.read_network import read_network
from consigne.hydraulics.epanet.replay import replay
from consigne.hydraulics.inp.source import Source, read_source
from consigne.hydraulics.inp.writing import schedule_inp
from consigne.output.orders import schedule_csv
from consigne.runtime.errors import InputError
from consigne.scenarios.files import find_scenario
from consigne.scenarios.terms import Terms
from consigne.scenarios.verdict import judge

from networks import HILL, case_of_source, town
from outside import judged, needs_shared
from written import run_in_epanet

SCHEDULE = np.array([[1, 1], [1, 0], [0, 1], [1, 1], [1, 0], [1, 0]], dtype=float)
TARIFF = "time,price\n00:00,0.1\n01:15,-0.05\n03:30,0.3\n20:45,0.2\n"
RULES = {
    "RULES": "Rule 1\nIf Tank t Level Above 4\nThen Pump p Status Is Closed",
    "CONTROLS": "Link q Closed If Node u Above 3.9\nLink bd Closed At Time 2",
    "STATUS": "q Closed",
    "ENERGY": "Pump q Price 2",
}
PLAIN = town(HILL, RULES)
WESTERN = {"p": "forêt", "t": "Château", "day": "journée", "pc": "Größe", "c": "estação"}
CHINESE = {"p": "一号泵", "t": "水塔", "day": "用水模式", "pc": "曲线", "c": "节点3"}


def renamed(text, names):
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), text)


@pytest.fixture
def outcome(write):
    def outcome(data, name="in.inp"):
        terms = Terms(hours=6, tariff=write("tariff.csv", TARIFF))
        case = case_of_source(read_source(write(name, data)), terms)
        system = case.problem.system
        run = replay(system, SCHEDULE)
        prices = case.tariffs.as_patterns(system.network.times)
        return case.problem, run, schedule_inp(system, SCHEDULE, prices)

    return outcome


def assert_runs_alike(path, problem, run):
    cost, levels = run_in_epanet(path)
    assert cost == pytest.approx(run.cost, rel=1e-7)
    metres = problem.system.network.units.length.si
    np.testing.assert_allclose(np.multiply(levels, metres), run.levels[-1], atol=1e-6)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        *((x, WESTERN) for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *((x, CHINESE) for x in ("utf-8", "utf-16-le", "gbk")),
    ],
)
def test_encodings_and_line_ends(encoding, names, newline, outcome, write):
    def saved(text):
        return renamed(text, names).replace("\n", newline).encode(encoding)

    _, expected, plain_copy = outcome(PLAIN)
    problem, run, copy = outcome(saved(PLAIN))
    assert problem.system.scheduled == (names["p"], "q")
    assert run.cost == expected.cost
    # EPANET would not see the first section's name behind the mark, so that gets a line of its own.
    assert copy == saved(("\n" if encoding == "utf-8-sig" else "") + plain_copy.decode())
    epanet_reads_it = encoding in ("utf-8", "utf-8-sig", "cp1252", "gbk") and newline != "\r"
    if epanet_reads_it:
        assert_runs_alike(write("out.inp", copy), problem, run)


@pytest.mark.parametrize(
    ("encoding", "texts"),
    [
        (
            "cp1252",
            "Réseau élève créée l\u2019été Cœur °C Größe Füße Überlauf Süd ESTAÇÃO estações",
        ),
        ("cp1252", "Florianópolis compañía Ópção päällä m³ £0.18 €uro «\xa0é"),
        ("gbk", "泵1 P泵 水塔 T南 1号泵站 池A 东区 阀门 二级泵房"),
        ("utf-8", "é 泵 Щит º Məhəllə"),
    ],
)
def test_a_single_word_tells_the_encoding(encoding, texts, write):
    for word in texts.split(" "):
        text = f"[TITLE]\n{word} 1\n"
        assert read_source(write("in.inp", text.encode(encoding))).text == text


def test_another_code_page_is_read_by_its_name(write):
    path = write("in.inp", renamed(PLAIN, {"p": "čerpadlo"}).encode("cp1250"))
    found = consigne.check(path, encoding="cp1250", hours=2, as_modelled=True).to_dict()
    assert found["pumps"][0]["id"] == "čerpadlo"
    with pytest.raises(InputError, match="--encoding should be"):
        consigne.check(path, encoding="czech")


def test_bytes_of_any_other_code_page_are_kept(outcome):
    title = b"[TITLE]\n" + bytes(range(0x80, 0x100)) + b"\n"
    assert outcome(title + PLAIN.encode() + b"\x1a")[2] == title + outcome(PLAIN)[2] + b"\x1a"


@pytest.mark.parametrize(
    ("encoding", "long"), [("cp1252", "Château_élevé_près_des_forêts_"), ("gbk", "泵" * 15)]
)
def test_ids_that_would_be_too_long_in_utf8(encoding, long, write):
    names = {name: long + str(k) for k, name in enumerate(WESTERN)}
    text = renamed(PLAIN, names)
    network = read_network(read_source(write("in.inp", text.encode(encoding))))
    assert (list(network.pumps), list(network.tanks)) == ([names["p"], "q"], [names["t"], "u"])
    assert network.junctions[names["c"]].demands[0].pattern == names["day"] in network.patterns
    with pytest.raises(InputError, match=f"line 2: a 10 0 {long}x"):
        wrong = text.replace("a 10 0", f"a 10 0 {long}x")
        read_network(read_source(write("in.inp", wrong.encode(encoding))))
    with pytest.raises(InputError, match="EPANET cannot use"):
        read_network(read_source(write("in.inp", text)))


@pytest.mark.parametrize(("encoding", "long"), [("cp1252", "é" * 980), ("gbk", "泵" * 490)])
def test_lines_that_would_be_too_long_in_utf8(encoding, long, outcome, write):
    text = f"[TITLE]\n{long}\n" + re.sub("(a 10 0|1.0 0.9)\n", rf"\1 ;{long}\n", PLAIN)
    problem, run, copy = outcome(text.encode(encoding))
    assert run.cost == outcome(PLAIN)[1].cost
    assert copy.count(long.encode(encoding)) == 3
    assert_runs_alike(write("out.inp", copy), problem, run)


def timed(*lines):
    return town(HILL, RULES, TIMES="\n".join(lines))


def converted(units, tmp_path):
    with opened(Source("town", PLAIN)) as project:
        en.setflowunits(project, getattr(en, units))
        en.saveinpfile(project, str(tmp_path / "converted.inp"))
    return (tmp_path / "converted.inp").read_text()


EVENING = timed("Start ClockTime 19:30", "Pattern Start 1:30", "Hydraulic Timestep 0:10")
ALIKE = {
    "upper case": (PLAIN.upper(), PLAIN),
    "lower case": (PLAIN.lower(), PLAIN),
    "no duration": (timed("Duration 0"), PLAIN),
    "no times": (timed(), PLAIN),
    "a curve called pattern": (
        renamed(PLAIN, {"pc": "pattern1"}).replace("n1\n", "n1 SPEED 1\n"),
        PLAIN,
    ),
    "a late report": (timed("Duration 2 DAYS", "Report Start 30:10", "Statistic Averaged"), PLAIN),
    "words": (
        timed("start clocktime 7:30 pm", "pattern start 90 min", "hydr time 600 sec"),
        EVENING,
    ),
    "decimals": (
        timed("START CLOCKTIME 7.5 PM", "PATTERN START 1.5 HOURS", "HYDRAULIC TIMESTEP 0:10:00"),
        EVENING,
    ),
}


@pytest.mark.parametrize("name", ALIKE)
def test_spellings(name, outcome, write):
    (problem, run, copy), (_, expected, _) = map(outcome, ALIKE[name])
    assert run.cost == expected.cost
    np.testing.assert_array_equal(run.levels, expected.levels)
    assert_runs_alike(write("out.inp", copy), problem, run)


@pytest.mark.parametrize(
    "units", ["CFS", "GPM", "MGD", "IMGD", "AFD", "LPS", "LPM", "MLD", "CMH", "CMD", "CMS"]
)
def test_unit_systems(units, outcome, write, tmp_path):
    (problem, run, copy), (_, expected, _) = outcome(converted(units, tmp_path)), outcome(PLAIN)
    # EPANET saves a curve to four decimals.
    assert run.cost == pytest.approx(expected.cost, rel=1e-4)
    np.testing.assert_allclose(run.levels[-1], expected.levels[-1], atol=1e-3)
    assert_runs_alike(write("out.inp", copy), problem, run)


@needs_shared
@pytest.mark.parametrize("name", ["cp1252", "utf-16", "no duration", "words", "GPM"])
def test_the_judge_agrees(name, outcome, write, tmp_path):
    if name == "GPM":
        data = converted(name, tmp_path)
    else:
        data = ALIKE[name][0] if name in ALIKE else renamed(PLAIN, WESTERN).encode(name)
    problem, run, _ = outcome(data)
    table = write("schedule.csv", schedule_csv(problem.system, SCHEDULE))
    theirs = judged(tmp_path / "in.inp", table, "--hours=6", "--tariff", tmp_path / "tariff.csv")
    assert theirs["feasible"] == judge(problem, run, SCHEDULE).feasible
    assert theirs["cost"] == round(run.cost, 4)


@pytest.mark.parametrize("name", ["Données 水务", os.fsdecode(b"donn\xe9es"), "long" * 60])
def test_any_folder_may_hold_the_file_or_be_the_temporary_one(name, outcome, tmp_path, monkeypatch):
    expected = outcome(PLAIN)[1].cost
    (tmp_path / name).mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    problem, run, _ = outcome(PLAIN, f"{name}/mon réseau.INP")
    assert run.cost == expected
    assert problem.system.network.source.name.encode().endswith("mon réseau.INP".encode())


@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_a_mistake_is_placed_whatever_the_line_ends(newline, outcome):
    with pytest.raises(InputError, match="line 3: b twenty"):
        outcome(PLAIN.replace("b 20", "b twenty").replace("\n", newline))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"PK\x03\x04\0", "Save the table as CSV"),
        (b"\x7fELF\0\0\0\0\x02\0", "is not text"),
        (b"[PUMPS]\np\0 r a HEAD pc\n\n", "is not text"),
        (b"\xef\xbb\xbfc\xf4te\n", "marked as utf-8, but is damaged"),
    ],
)
def test_what_is_not_one_text_is_refused(data, message, write):
    with pytest.raises(InputError, match=message):
        read_source(write("in.inp", data))


def test_a_no_break_space_may_be_in_an_id_but_not_between_words(outcome):
    assert outcome(renamed(PLAIN, {"p": "p\xa01"}))[0].system.scheduled == ("p\xa01", "q")
    with pytest.raises(InputError, match=r"line 30: .* no-break"):
        outcome(PLAIN.replace("p r a HEAD pc", "p\xa0r\xa0a\xa0HEAD\xa0pc"))


def test_a_scenario_written_on_windows(write, tmp_path):
    text = "network = 'modèles\\town.inp'\r\nhours = 6\r\n"
    scenario = find_scenario(write("s.toml", text.encode("cp1252")))
    assert (scenario.network, scenario.options) == (tmp_path / "modèles/town.inp", {"hours": 6})
    with pytest.raises(InputError, match="Write / between folders"):
        find_scenario(write("s.toml", text.replace("'", '"')))
