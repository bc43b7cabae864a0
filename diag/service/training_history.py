"""A period of stored readings, held in the compact form that training goes over more than once."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from datetime import datetime

import numpy as np
import pandas as pd

from diag.advice.causes.cases import Cases
from diag.advice.causes.context import Calibrations
from diag.advice.causes.diagnoser import Diagnoser, Knowledge
from diag.advice.causes.linearizing import linearize
from diag.advice.causes.training import Solved
from diag.faults.methods import diagnose_observations
from diag.faults.tanks import observe_with_tanks
from diag.historian.database import Store
from diag.plant.loading import parse_plant
from diag.plant.model import Plant
from diag.reconcile.fit import Fit, Observations, concatenate
from diag.reconcile.model import Model
from diag.service.history import pieces, sensor_period
from diag.service.parallel import Pool
from diag.signals.screening import limits_from
from diag.signals.windows import SHUT_DOWN, STEADY, Findings, Windows
from diag.types import IntArray, Json, Progress

_RUN = 8  # consecutive windows that are picked together
_MOST_PICKED = 3000
_MOST_ENTRIES = 12_000_000  # of one matrix for each picked window


@dataclass(frozen=True)
class _Part:
    """The steady windows of one batch."""

    windows: Windows
    observations: Observations


class History:
    def __init__(
        self,
        store: Store,
        plant_id: int,
        plant: Plant,
        period: tuple[datetime | None, datetime | None],
        pool: Pool,
        progress: Progress,
    ) -> None:
        self.model, self._pool, self._progress = _model(plant.text, plant.origin), pool, progress
        self._parts: list[_Part] = []
        self._plain: list[pd.DataFrame] = []
        self.limits: Json | None = None
        with store.connect() as connection:
            span = sensor_period(connection, plant_id, plant, *period)
        for piece in pieces(store, plant_id, plant, *period, None):
            self._add(piece.windows)
            if piece.is_last:
                self.limits = limits_from(plant, piece.state["screening"])
            if span:
                progress("Reading the history", (piece.end - span[0]) / (span[1] - span[0]), 1.0)
        starts = [part.windows.start for part in self._parts]
        self.times = starts[0].append(starts[1:]) if starts else pd.DatetimeIndex([], tz="UTC")

    def _add(self, windows: Windows) -> None:
        states = np.array(windows.state, dtype=object)
        self._plain.append(
            windows.plain.assign(running=states != SHUT_DOWN).set_axis(windows.start)
        )
        if len(rows := np.flatnonzero(states == STEADY)):
            observations = observe_with_tanks(self.model, windows)[0].take(rows)
            self._parts.append(_Part(_bare(windows, rows), observations))

    def solved(self, first: int, stop: int) -> Solved:
        """Runs of windows, spread evenly over those positions in `times`."""
        most = int(np.clip(_MOST_ENTRIES // len(self.model.errors) ** 2, 120, _MOST_PICKED))
        picked = np.arange(first, stop)
        if len(picked) > most:
            starts = np.linspace(first, stop - _RUN, most // _RUN).astype(int)
            picked = (starts[:, None] + np.arange(_RUN)).ravel()
        parts, offset = [], 0
        for part in self._parts:
            rows = picked[(picked >= offset) & (picked < offset + len(part.windows))] - offset
            offset += len(part.windows)
            if len(rows):
                parts.append(_Part(_bare(part.windows, rows), part.observations.take(rows)))
        fits, estimates = zip(*self._solve(parts), strict=True)
        count = np.concatenate([part.windows.count for part in parts])
        observations = _joined([part.observations for part in parts])
        linear = linearize(
            self.model, observations, count, concatenate([*fits]), concatenate([*estimates])
        )
        times = self.times[picked[linear.rows]]
        gaps = np.diff(self.times.asi8)
        near = np.diff(times.asi8, prepend=times.asi8[:1]) <= 1.5 * (
            np.median(gaps) if len(gaps) else 0
        )
        alike = (linear.fit.prior_sigma > 0) == np.roll(linear.fit.prior_sigma > 0, 1, axis=0)
        return Solved(linear, times, near & alike.all(axis=1) & (np.arange(len(times)) > 0))

    def replay(
        self, knowledge: Knowledge, calibrations: Calibrations, cases: Cases
    ) -> pd.DataFrame:
        """Diagnoses every window, for `cases`. Returns the estimates, with faults compensated."""
        diagnoser = Diagnoser(self.model, knowledge, None, calibrations)
        names = [*self.model.variables, *(f"sigma:{name}" for name in self.model.variables)]
        frames = []
        solved = zip(self._parts, self._solve(self._parts), strict=True)
        for done, (part, (fit, estimates)) in enumerate(solved, 1):
            found = diagnoser.advance(part.windows, part.observations, fit, estimates)
            if found:
                cases.add(found)
            if self.model.plant.surfaces:
                estimates = diagnoser.compensate(found, part.observations, estimates)
                numbers = np.hstack([estimates.values, estimates.sigmas])
                frames.append(pd.DataFrame(numbers, part.windows.start, names))
            self._progress("Diagnosing the history", done, len(self._parts))
        plain = pd.concat(self._plain)
        if not frames:
            return plain
        return (
            pd.concat(frames).reindex(plain.index).join(plain.drop(columns=names, errors="ignore"))
        )

    def _solve(self, parts: list[_Part]) -> Iterator[tuple[Fit, Fit]]:
        plant = self.model.plant
        return self._pool.map(_solve, ((plant.text, plant.origin, p.observations) for p in parts))


@functools.lru_cache(maxsize=2)
def _model(text: str, origin: str) -> Model:
    return Model(parse_plant(text, origin))


def _solve(task: tuple[str, str, Observations]) -> tuple[Fit, Fit]:
    found = diagnose_observations(_model(*task[:2]), task[2])
    return found.fit, found.estimates


def _bare(windows: Windows, rows: IntArray) -> Windows:
    """These rows, without the readings behind them, which would take most of the memory."""
    found = windows.findings
    return Windows(
        windows.start[rows],
        windows.mean[rows],
        windows.count[rows],
        windows.scatter[rows],
        windows.plain.iloc[rows],
        (STEADY,) * len(rows),
        {},
        findings=found
        and replace(found, **{f.name: getattr(found, f.name)[rows] for f in fields(Findings)}),
    )


def _joined(parts: list[Observations]) -> Observations:
    values, sigma = (np.concatenate([getattr(p, n) for p in parts]) for n in ("values", "sigma"))
    if all(part.correlation is None for part in parts):
        return Observations(values, sigma)
    identity = np.eye(values.shape[1])
    correlation = [
        np.broadcast_to(identity, (len(p), *identity.shape))
        if p.correlation is None
        else p.correlation
        for p in parts
    ]
    return Observations(values, sigma, np.concatenate(correlation))
