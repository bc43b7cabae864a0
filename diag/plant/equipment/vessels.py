"""Mixers, splitters, heat exchangers, drums and turbine stages."""

from typing import Literal

from pydantic import Field

from diag.errors import InputError
from diag.plant.equipment.expansion import Expansion, Port
from diag.plant.schema import Entry


class MixerSpec(Entry):
    inlets: list[Port] = Field(min_length=1)
    outlet: Port
    sigma: str | None = None


class SplitterSpec(Entry):
    inlet: Port
    outlets: list[Port] = Field(min_length=1)


class AttemperatorSpec(Entry):
    inlet: Port
    spray: Port
    outlet: Port
    sigma: str | None = None


class ExchangerSpec(Entry):
    hot_in: Port
    hot_out: Port
    cold_in: Port
    cold_out: Port
    duty: str | None = None
    ua: str | None = None
    arrangement: Literal["counter", "parallel"] = "counter"
    loss: str = "0"
    sigma: str | None = None


class DrumSpec(Entry):
    feed: Port
    steam: str
    p: str
    blowdown: str | None = None
    t: str | None = None
    duty: str | None = None
    sigma: str | None = None


class TurbineSpec(Entry):
    inlet: Port
    outlet: Port
    efficiency: str | None = None
    power: str | None = None
    swallowing: str | None = None
    sigma: str | None = None


def mixer(unit: Expansion, spec: MixerSpec) -> None:
    inlets, outlet = spec.inlets, spec.outlet.after(spec.inlets[0])
    unit.conserve_mass(inlets, [outlet], "mass")
    if outlet.has_state:
        energy = f"{unit.heat_flow([outlet])} = {unit.heat_flow(inlets)}"
        unit.equation("energy", energy, spec.sigma)
    for component, fraction in outlet.fractions.items():
        carried = [
            f"{unit.flow(port)} * {unit.term(port.fractions[component])}"
            for port in inlets
            if component in port.fractions
        ]
        if not carried:
            raise InputError(f"no inlet carries '{component}'. Add it to an inlet's `fractions`.")
        unit.equation(
            component, f"{unit.flow(outlet)} * {unit.term(fraction)} = {'+'.join(carried)}"
        )


def splitter(unit: Expansion, spec: SplitterSpec) -> None:
    """Every outlet has the inlet's enthalpy and composition."""
    inlet = spec.inlet
    unit.conserve_mass([inlet], spec.outlets, "mass")
    for number, given in enumerate(spec.outlets, 1):
        outlet = given.after(inlet)
        if outlet.t and inlet.t and outlet.p == inlet.p:
            if outlet.t != inlet.t:
                unit.equation(f"energy{number}", f"{unit.term(outlet.t)} = {unit.term(inlet.t)}")
        elif outlet.has_state:
            unit.equation(f"energy{number}", f"{unit.enthalpy(outlet)} = {unit.enthalpy(inlet)}")
        for component, fraction in outlet.fractions.items():
            fed = unit.term(inlet.fractions.get(component), f"the inlet's share of '{component}'")
            if unit.term(fraction) != fed:
                unit.equation(f"{component}{number}", f"{unit.term(fraction)} = {fed}")


def attemperator(unit: Expansion, spec: AttemperatorSpec) -> None:
    mixer(unit, MixerSpec(inlets=[spec.inlet, spec.spray], outlet=spec.outlet, sigma=spec.sigma))


def heat_exchanger(unit: Expansion, spec: ExchangerSpec) -> None:
    hot_in, hot_out = spec.hot_in, spec.hot_out.after(spec.hot_in, "flow")
    cold_in, cold_out = spec.cold_in, spec.cold_out.after(spec.cold_in, "flow")
    unit.conserve_mass([hot_in], [hot_out], "hot_mass")
    unit.conserve_mass([cold_in], [cold_out], "cold_mass")
    duty = unit.result(spec.duty, "duty", "kW")
    taken = f"{unit.flow(cold_in)} * ({unit.enthalpy(cold_out)} - {unit.enthalpy(cold_in)})"
    given = f"{unit.flow(hot_in)} * ({unit.enthalpy(hot_in)} - {unit.enthalpy(hot_out)})"
    unit.equation("cold", f"{duty} = {taken}")
    unit.equation("hot", f"{duty} = (1 - {unit.term(spec.loss)}) * {given}", spec.sigma)
    if spec.ua:
        facing = (cold_out, cold_in) if spec.arrangement == "counter" else (cold_in, cold_out)
        first, second = (
            f"{unit.temperature(hot)} - {unit.temperature(cold)}"
            for hot, cold in zip((hot_in, hot_out), facing, strict=True)
        )
        unit.equation("transfer", f"{duty} = {unit.term(spec.ua)} * lmtd({first}, {second})")


def drum(unit: Expansion, spec: DrumSpec) -> None:
    """The drum with its evaporator: `duty` turns the feed into saturated steam."""
    feed = spec.feed.after(Port(p=spec.p))
    outlets = [Port(flow=spec.steam, p=spec.p, saturated="vapor")]
    if spec.blowdown:
        outlets.append(Port(flow=spec.blowdown, p=spec.p, saturated="liquid"))
    unit.conserve_mass([feed], outlets, "mass")
    duty = unit.result(spec.duty, "duty", "kW")
    # Water that leaks or is stored has been heated to saturation, no further.
    liquid, vapor = (f"h_{phase}({unit.term(spec.p)})" for phase in ("liquid", "vapor"))
    heating = f"{unit.flow(feed)} * ({liquid} - {unit.enthalpy(feed)})"
    boiling = f"{unit.term(spec.steam)} * ({vapor} - {liquid})"
    unit.equation("energy", f"{duty} = {heating} + {boiling}", spec.sigma)
    if spec.t:
        unit.equation("saturation", f"{unit.term(spec.t)} = t_sat({unit.term(spec.p)})")


def turbine_stage(unit: Expansion, spec: TurbineSpec) -> None:
    inlet, outlet = spec.inlet, spec.outlet
    if outlet.flow:
        unit.conserve_mass([inlet], [outlet], "mass")
    p_in, t_in = unit.term(inlet.p, "the inlet's `p`"), unit.term(inlet.t, "the inlet's `t`")
    p_out = unit.term(outlet.p, "the outlet's `p`")
    # Wet steam has no temperature of its own, so its enthalpy is the unknown.
    h_out = unit.enthalpy(outlet) if outlet.has_state else unit.result(None, "h", "kJ/kg", 2500)
    drop = f"({unit.enthalpy(inlet)} - {h_out})"
    ideal = f"({unit.enthalpy(inlet)} - h_isentropic({p_out}, s_water({p_in}, {t_in})))"
    efficiency = unit.result(spec.efficiency, "efficiency", "", 0.85)
    unit.equation("expansion", f"{drop} = {efficiency} * {ideal}")
    unit.equation(
        "power", f"{unit.result(spec.power, 'power', 'kW')} = {unit.flow(inlet)} * {drop}"
    )
    if spec.swallowing:  # Stodola's cone law
        cone = f"sqrt(rho_water({p_in}, {t_in}) * ({p_in}**2 - {p_out}**2) / {p_in})"
        text = f"{unit.flow(inlet)} = {unit.term(spec.swallowing)} * {cone}"
        unit.equation("swallowing", text, spec.sigma)
