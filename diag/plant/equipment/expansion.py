"""What every kind of equipment is written with: ports, and equations as text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Literal

from diag.errors import InputError
from diag.plant.dimensions import Term
from diag.plant.draft import Draft
from diag.plant.expressions import parse_expression
from diag.plant.gas import OXYGEN_IN_AIR
from diag.plant.model import Variable
from diag.plant.schema import Entry


class Port(Entry):
    """A flow, and what is known of its state. Each value is a name, an expression or a quantity."""

    flow: str | None = None
    p: str | None = None
    t: str | None = None
    h: str | None = None
    cp: str | None = None
    gas: str | None = None  # `air`, or the name of the combustion whose flue gas it is
    saturated: Literal["liquid", "vapor"] | None = None
    fractions: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)

    @property
    def has_state(self) -> bool:
        return bool(self.t or self.h or self.saturated)

    def after(self, inlet: "Port", *keys: str) -> "Port":
        """Takes its fluid, and the given keys, from the inlet where it does not state them."""
        taken = {
            key: getattr(self, key) or getattr(inlet, key) for key in ("p", "cp", "gas", *keys)
        }
        return self.model_copy(update=taken)


@dataclass
class Expansion:
    draft: Draft
    place: tuple[str, str]
    kind: str
    equations: list[tuple[str, str, str | None]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.place[1]

    def equation(self, part: str, text: str, sigma: str | None = None) -> None:
        self.equations.append((f"{self.name}.{part}", text, sigma))

    def term(self, text: str | None, what: str = "a value") -> str:
        """A user's name, expression or quantity, ready to stand in an equation."""
        if not text:
            raise InputError(f"{what} is missing. Add it.")
        if text in self.draft.scope:
            return f"`{text}`"
        try:
            parse_expression(text)
        except InputError:
            if not text[0].isdigit() and text[0] not in "+-.":
                raise
            value, unit = self.draft.units.quantity(text)
            self.draft.scope[text] = Term.of(unit.to_si(value), unit)
            return f"`{text}`"
        return f"({text})"

    def result(self, given: str | None, part: str, unit: str, guess: float | None = None) -> str:
        """The user's variable, or else a new one called NAME_part."""
        if given:
            return self.term(given)
        variable = Variable(
            f"{self.name}_{part}", self.draft.units.parse(unit), "variable", guess=guess
        )
        self.draft.add_variable(self.place, variable)
        return f"`{variable.name}`"

    def flow(self, port: Port) -> str:
        return self.term(port.flow, "the `flow` of a port")

    def temperature(self, port: Port) -> str:
        if port.saturated and not port.t:
            return f"t_sat({self.term(port.p, 'the `p` of a saturated port')})"
        return self.term(port.t, "the `t` of a port")

    def enthalpy(self, port: Port) -> str:
        if port.h:
            return self.term(port.h)
        if port.saturated:
            return f"h_{port.saturated}({self.term(port.p, 'the `p` of a saturated port')})"
        t = self.temperature(port)
        if port.cp:
            return f"({self.term(port.cp)} * ({t} - {self.term('25 degC')}))"
        if port.gas:
            return f"h_air({t})" if port.gas == "air" else flue_gas_enthalpy(port.gas, t)
        return f"h_water({self.term(port.p, 'the `p`, `cp` or `gas` of a port')}, {t})"

    def heat_flow(self, ports: Iterable[Port]) -> str:
        return " + ".join(f"{self.flow(port)} * {self.enthalpy(port)}" for port in ports)

    def conserve_mass(self, inlets: Sequence[Port], outlets: Sequence[Port], part: str) -> None:
        """Unless a node already does: a second balance would rule out its leak and its holdup."""
        ends = [{port.flow or "" for port in side} for side in (inlets, outlets)]
        nodes = ([set(n.inflows), set(n.outflows)] for n in self.draft.nodes.values())
        if ends[0] != ends[1] and ends not in nodes:
            left, right = (" + ".join(map(self.flow, side)) for side in (inlets, outlets))
            self.equation(part, f"{left} = {right}")


def flue_gas_enthalpy(combustion: str, t: str) -> str:
    """What is not CO2, water or oxygen is air's nitrogen and argon."""
    co2, h2o, o2 = (f"`{combustion}_{species}`" for species in ("co2", "h2o", "o2"))
    inert = f"(h_air({t}) - {OXYGEN_IN_AIR} * h_o2({t})) / {1 - OXYGEN_IN_AIR}"
    return (
        f"({co2} * h_co2({t}) + {h2o} * h_h2o({t}) + {o2} * h_o2({t})"
        f" + (1 - {co2} - {h2o} - {o2}) * {inert})"
    )
