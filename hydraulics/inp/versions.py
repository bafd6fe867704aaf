"""Where EPANET 2.2 and 2.3 read one file differently, and making a written file suit both."""

import math
from collections.abc import Iterator

from consigne.hydraulics.controls import Variable
from consigne.hydraulics.inp.text import LINK_SECTIONS, NODE_SECTIONS, InpText, Line, quoted
from consigne.hydraulics.network import Kind, Network
from consigne.hydraulics.units import HORSEPOWER
from consigne.runtime.errors import InputError, listed

_NEW_PRESSURE_UNITS = ("bar", "ft")  # which 2.2 refuses


def require_one_pressure_unit(network: Network, text: InpText) -> None:
    """Refuse a file that both versions open, and whose pressures they read in different units."""
    unit, users = network.units.pressure.name, _given_pressures(network)
    if not users or not _is_pressure_unit_ignored(network) or any(map(_is_new, text)):
        return
    stating = [
        number
        for number, line in text.numbered("OPTIONS")
        if line.begins("PRES", "") and not line.begins("PRES", "EXP")
    ]
    usual = "psi" if network.units.is_us else "m"
    raise InputError(
        f"{network.source.name}, line {stating[-1]}: with flows in {network.units.flow.name}, "
        f"EPANET 2.2 ignores this line and reads pressures in {usual}, but 2.3 reads them in "
        f"{unit}. That changes {listed(users)}. If the file's pressures are in {usual}, remove "
        f"the line. If they are in {unit}, add the line 'Backflow Allowed YES', which changes "
        "nothing and marks the file as one for 2.3."
    )


def pump_notes(text: InpText) -> Iterator[str]:
    """Tell the user of the pumps whose rows the two versions read by different laws."""
    if pumps := [line.words[0] for line in text.lines("PUMPS") if _has_two_laws(line)]:
        yield (
            f"These pumps have both a curve and a power: {listed(pumps)}. They follow the curve, "
            "as in EPANET 2.3, where 2.2 would take the power. If that is wrong, remove HEAD."
        )


def version_advice(network: Network) -> list[str]:
    """Say in which version a written file is right, in sentences. There are none if in both."""
    advice = []
    if features := _new_features(network):
        advice.append(
            "The .inp file that is written is right in EPANET 2.3. Version 2.2 lacks these, or may "
            f"compute them otherwise: {listed(features)}."
        )
    powers = [
        f"POWER {pump.kilowatts * HORSEPOWER:.6g} for {name}"
        for name, pump in network.pumps.items()
        if pump.lift and not network.units.is_us
    ]
    if powers:
        if not features:
            advice.append("The .inp file that is written is right in EPANET 2.2.")
        advice.append("EPANET 2.3.5 gives a constant-power pump a third more than its kilowatts.")
        advice.append(f"To run the file there, write {listed(powers)}.")
    return advice


def suit_both_versions(text: InpText, network: Network) -> None:
    """Comment out what does nothing in 2.3, and what 2.2 would refuse or act on."""
    if advice := version_advice(network):
        text.add("PUMPS", [f";{sentence}" for sentence in advice])
    if _new_features(network):
        return
    for line in filter(_is_new, text):
        line.comment_out()
    for section, declaring in (("COORDINATES", NODE_SECTIONS), ("VERTICES", LINK_SECTIONS)):
        known = {line.words[0] for _, line in text.numbered(*declaring)}
        for line in text.lines(section):
            if line.words[0] not in known:
                line.comment_out()
    for line in filter(_has_two_laws, text.lines("PUMPS")):
        pairs = zip(line.words[3::2], line.words[4::2], strict=False)
        kept = (word for pair in pairs if not pair[0].upper().startswith("POWE") for word in pair)
        line.text = f" {' '.join(map(quoted, (*line.words[:3], *kept)))} ;{line.text}"
    _comment_out_disabled(text, network)


def _comment_out_disabled(text: InpText, network: Network) -> None:
    """Comment out disabled rules and controls, except on a pressure, which both versions obey."""
    for line in text.lines("CONTROLS"):
        on_pressure = line.begins("", "", "", "IF", "", "") and line.words[5] in network.junctions
        if line.words[-1].upper().startswith("DISABLED") and not on_pressure:
            line.comment_out()
    for rule in text.rules():
        if any(line.begins("DISABLED") for line in rule):
            for line in rule:
                line.comment_out()


def _new_features(network: Network) -> list[str]:
    """List what the model uses, and 2.2 either lacks or computes otherwise."""
    units, options, junctions = network.units, network.options, network.junctions.values()
    has_emitters, has_pressures = any(j.emitter for j in junctions), bool(_given_pressures(network))
    empty = {name for name, tank in network.tanks.items() if tank.level <= tank.min_level}
    uses = {
        "leaks": any(any(junction.leakage) for junction in junctions),
        "positional control valves": any(link.kind == Kind.PCV for link in network.links.values()),
        "flow control valves with a minor loss": any(
            link.kind == Kind.FCV and link.minor_loss and math.isfinite(link.on_setting)
            for link in network.links.values()
        ),
        "pumps that draw on a tank that starts empty": any(
            link.pump and link.start in empty for link in network.links.values()
        ),
        "emitters without backflow": has_emitters and not options.emitter_backflow,
        "emitters with pressures in kPa": (
            has_emitters and not units.is_us and units.pressure.name == "kPa"
        ),
        "flows in m3/s": units.flow.name == "m3/s",
        f"pressures in {units.pressure.name}": (
            units.pressure.name in _NEW_PRESSURE_UNITS
            or (has_pressures and _is_pressure_unit_ignored(network))
        ),
        "pressures at a specific gravity other than 1": (
            options.specific_gravity != 1
            and not units.is_us
            and (has_emitters or (has_pressures and units.pressure.name == "m"))
        ),
    }
    return [feature for feature, is_used in uses.items() if is_used]


def _is_pressure_unit_ignored(network: Network) -> bool:
    return network.units.pressure.name in (("m", "kPa") if network.units.is_us else ("psi",))


def _given_pressures(network: Network) -> list[str]:
    """Name everything for which the file gives a number in its unit of pressure."""
    valves = (Kind.PRV, Kind.PSV, Kind.PBV)
    found = [f"valve {name}" for name, link in network.links.items() if link.kind in valves]
    found += [f"control {c.number}" for c in network.controls if c.node in network.junctions]
    found += [
        f"rule {rule.id}"
        for rule in network.rules
        if any(premise.variable == Variable.PRESSURE for premise in rule.premises)
    ]
    if network.options.pressure_driven:
        found.append("the required pressure")
    return found


def _is_new(line: Line) -> bool:
    """Say whether this is one of the lines that 2.3 saves in every file, and that 2.2 refuses."""
    if line.section == "LEAKAGE":
        return bool(line.words)
    return line.section == "OPTIONS" and line.begins("BACK")


def _has_two_laws(pump: Line) -> bool:
    return {"HEAD", "POWE"} <= {key[:4].upper() for key in pump.words[3::2]}
