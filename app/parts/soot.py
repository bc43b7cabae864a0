"""What both Advice and Soot blowing show of a surface."""

import pandas as pd

from diag.errors import InputError
from diag.service.fouling_advice import Advice, advise, blows_frame, fouling_trend
from parts import charts, markup, words
from parts.frame import Screen
from parts.markup import Html, chip, tag


def surfaces(screen: Screen) -> list[Advice]:
    """The most urgent first; none if the plant has none, or none has been worked out."""
    try:
        return advise(screen.store, screen.plant)
    except InputError:
        return []


def next_blow(screen: Screen, advice: Advice) -> str:
    if advice.advice == "blow":
        return "now"
    if advice.next_blow is None:
        return "not due" if advice.status == "ok" else f"no advice: {advice.status}"
    return f"in {words.duration(advice.next_blow - advice.time)}"


def outlook(screen: Screen, advice: Advice) -> Html:
    text = f"Next blow: {next_blow(screen, advice)}."
    text += f" Cleanliness {words.percent(advice.cleanliness)}." * (advice.status == "ok")
    warnings = (tag("p", "", chip("NOTE", "caution"), own) for own in advice.warnings)
    return tag("div", "", tag("p", "", text), *warnings)


def sawtooth(screen: Screen, surface: str, start: pd.Timestamp, key: str, height: int) -> None:
    plant = screen.plant
    own = fouling_trend(screen.store, plant, surface, start, screen.end)
    if own["cleanliness"].isna().all():
        markup.hint(f"The cleanliness of {surface} is not known in this period.")
        return
    blows = blows_frame(screen.store, plant, surface, start, screen.end)
    times, after = own["time"], own["after_blow"]
    chart = charts.Chart(plant, "Cleanliness", height, shares=True)
    chart.band("Hard: stays", times, after, [1.0] * len(own), "rgba(57,67,78,0.38)")
    chart.band("Soft: a blow removes it", times, own["cleanliness"], after)
    chart.line("Cleanliness", times, own["cleanliness"])
    for inferred, group in blows.groupby("inferred"):
        name, symbol = (
            ("Blow, inferred", "triangle-down-open") if inferred else ("Blow", "triangle-down")
        )
        chart.dots(name, group["time"], [1.0] * len(group), charts.INK, symbol, 9)
    chart.show(key)
