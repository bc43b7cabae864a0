"""The flowsheet and the network as Graphviz text, which the browser lays out."""

import math
from collections.abc import Mapping, Sequence
from html import escape

from diag.service.desk import Plant
from diag.service.flowsheet import Block, Diagram
from diag.service.results import WindowResult
from diag.service.why import Why
from parts import words

# Streamlit draws all text in its own font. Of those that Graphviz can measure, Times is nearest.
_COMMON = (
    'bgcolor="transparent"; nodesep=0.15; ranksep=0.3;'
    'node [shape=box, style="filled", fillcolor="#fdfdfd", color="#6b7682", fontname="Times",'
    ' fontsize=11, fontcolor="#1d2329", margin="0.1,0.05", height=0.3];'
    'edge [color="#6b7682", fontname="Times", fontsize=10, fontcolor="#1d2329", arrowsize=0.7];'
)
_SUSPECT = 'fillcolor="#ffe9c2", color="#c26a00", penwidth=2'
_KINDS = {"equation": 'style="filled,rounded", fillcolor="#dfe2e6"', "variable": 'shape="box"'}


def _label(lines: Sequence[str]) -> str:
    """Graphviz reads both markup and backslashes in a label."""
    safe = [escape(line, quote=False).replace("\\", "\\\\") for line in lines]
    marked = [
        f'<font color="#9a4f00">{line}</font>' if line.startswith("▲") else line for line in safe
    ]
    return f"label=<{'<br/>'.join(marked)}>" if marked else 'label=""'


def flowsheet(
    plant: Plant,
    diagram: Diagram,
    result: WindowResult,
    imbalances: Mapping[str, tuple[float, str]],
    suspects: Mapping[str, float],
) -> str:
    """`suspects` has the probability of each suspected fault."""
    warnings: dict[tuple[str, str | None], list[str]] = {}
    for fault, probability in suspects.items():
        leak = fault.startswith("leak:")
        place = (
            ("node", words.subject(fault))
            if leak
            else ("variable", words.variable_of(plant, fault))
        )
        warnings.setdefault(place, []).append(f"▲ {words.fault(fault)} {words.chance(probability)}")
    rows = result.variables.to_dict("index")

    def values(names: Sequence[str]) -> list[str]:
        lines = []
        for name in names:
            value = words.amount(rows[name]["value"], rows[name]["unit"], 10 * rows[name]["sigma"])
            lines += [f"{name}: {value}", *warnings.get(("variable", name), ())]
        return lines

    def lines_of(block: Block) -> list[str]:
        lines = [block.name] * (block.kind != "variable") + values(block.variables)
        if block.kind == "equation" and block.name in imbalances:
            lines.append(f"off by {words.signed(*imbalances[block.name])}")
        if block.kind == "node" and block.name in result.imbalances.index:
            own = result.imbalances.loc[block.name]
            if math.isfinite(own["imbalance"]):
                lines.append(f"in − out {words.signed(own['imbalance'], own['unit'])}")
        return lines + (warnings.get(("node", block.name), []) if block.kind == "node" else [])

    names = {block: f"b{number}" for number, block in enumerate(diagram.blocks)}
    parts = []
    for block, name in names.items():
        lines = lines_of(block)
        style = _KINDS.get(block.kind, 'fillcolor="#dfe2e6", height=0.5')
        suspect = f", {_SUSPECT}" * any(line.startswith("▲") for line in lines)
        parts.append(f"{name} [{_label(lines)}, {style}{suspect}];")
    for number, arrow in enumerate(diagram.arrows):
        lines = values(arrow.variables)
        source, target = (
            names[end] if end else f"o{number}" for end in (arrow.source, arrow.target)
        )
        style = 'style="dashed"' if arrow.gas else 'style="solid"'
        style += ', color="#c26a00", penwidth=2' * any(line.startswith("▲") for line in lines)
        if arrow.source is None or arrow.target is None:
            parts.append(f'o{number} [shape=plain, style="", {_label(lines)}];')
            lines = []
        parts.append(f"{source} -> {target} [{_label(lines)}, {style}];")
    return f"digraph {{ rankdir=LR; {_COMMON} {' '.join(parts)} }}"


def network(why: Why, faults: Sequence[str]) -> str:
    """Physical causes, these faults, and what was seen of them."""
    links = [link for link in why.links if link.source in faults or link.target in faults]
    ends = {link.source: link.source_probability for link in links}
    ends |= {link.target: link.target_probability for link in links}
    names = {name: f"n{number}" for number, name in enumerate(ends)}
    parts = []
    for name, probability in ends.items():
        if probability is None:
            seen = "the balances do not close" if name == "balances" else name
            style = f'{_label(["Seen", seen])}, fillcolor="#dfe2e6"'
        else:
            style = (
                f'{_label([words.fault(name), words.chance(probability)])}, style="filled,rounded"'
            )
            style += f", {_SUSPECT}" * (name in faults and probability >= 0.3)
        parts.append(f"{names[name]} [{style}];")
    parts += [f"{names[link.source]} -> {names[link.target]};" for link in links]
    return f"digraph {{ rankdir=LR; {_COMMON} {' '.join(parts)} }}"
