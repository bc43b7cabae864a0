"""The stage of `diag run` that carries evidence over time, and raises and clears advisories."""

import numpy as np
import pandas as pd
from sqlalchemy import Connection

from diag.advice.causes.diagnoser import Assessment, Diagnoser, Knowledge
from diag.advice.causes.episodes import Episode, Episodes
from diag.advice.causes.explanation import LISTED_FROM
from diag.advice.causes.linearizing import compensated
from diag.advice.causes.snapshot import snapshots
from diag.advice.causes.suspects import Suspects
from diag.bayes.fragments import FAULTS
from diag.faults.case import fault_names
from diag.historian.advisories import StoredAdvisory, forget_advisories, write_advisories
from diag.historian.diagnoses import StoredDiagnosis, forget_diagnoses, write_diagnoses
from diag.historian.maintenance import calibrations
from diag.reconcile.fit import Fit
from diag.service.stages import Batch
from diag.service.versions import knowledge_of
from diag.types import Json

_FORMAT = 1


class DiagnosisStage:
    name = "diagnosis"

    def __init__(self) -> None:
        self._known: dict[tuple[int, str, int | None], Knowledge] = {}

    def advance(self, connection: Connection, batch: Batch, state: Json | None) -> Json | None:
        knowledge = self._knowledge(connection, batch)
        recorded = calibrations(connection, batch.plant_id)
        diagnoser = Diagnoser(batch.model, knowledge, state and state["evidence"], recorded)
        episodes = Episodes(knowledge.suspects.catalogue.rules, state and state["episodes"])
        found = diagnoser.advance(batch.windows, batch.observations, batch.fit, batch.estimates)
        touched = episodes.advance(found) if found else episodes.open
        write_advisories(connection, batch.plant_id, map(_stored_advisory, touched))
        batch.suspicion = _suspicion(knowledge.suspects, found, batch.windows.start)
        if found:
            write_diagnoses(connection, batch.plant_id, _diagnoses(batch, found))
            _refine(batch, diagnoser.compensate(found, batch.observations, batch.estimates))
        return {"format": _FORMAT, "evidence": diagnoser.to_json(), "episodes": episodes.to_json()}

    def forget(self, connection: Connection, plant_id: int, since: pd.Timestamp) -> None:
        forget_diagnoses(connection, plant_id, since)
        forget_advisories(connection, plant_id, since)

    def _knowledge(self, connection: Connection, batch: Batch) -> Knowledge:
        key = (batch.plant_id, batch.plant.digest, batch.network_version)
        if key not in self._known:
            self._known = {key: knowledge_of(connection, key[0], batch.plant, key[2])}
        return self._known[key]


def _refine(batch: Batch, estimates: Fit) -> None:
    """The stored results name the faults that their values are compensated for."""
    before, after = (
        compensated(batch.model, batch.observations, own) for own in (batch.estimates, estimates)
    )
    names, factors = fault_names(batch.model)
    for row in np.flatnonzero((before != after).any(axis=1)) if batch.explanations else ():
        sizes = estimates.errors[row] * factors
        faults = {names[error]: float(sizes[error]) for error in np.flatnonzero(after[row])}
        batch.explanations[row] = {**batch.explanations[row], "faults": faults, "equivalent": []}
    batch.estimates = estimates


def _suspicion(
    suspects: Suspects, found: Assessment | None, times: pd.DatetimeIndex
) -> pd.DataFrame:
    """NaN in a window that gave no evidence."""
    reported = [own for own in suspects.by_name.values() if own.fragment.faults != ("equation",)]
    cells = [(own, kind) for own in reported for kind in own.fragment.faults]
    values = np.full((len(times), len(cells)), np.nan)
    if found:
        column = {name: e for e, name in enumerate(found.errors)}
        errors = [column[own.name] for own, _ in cells]
        values[found.rows] = found.beliefs.faults[:, errors, [FAULTS.index(k) for _, k in cells]]
    return pd.DataFrame(values, times, [own.fault(kind) for own, kind in cells])


def _diagnoses(batch: Batch, found: Assessment) -> list[StoredDiagnosis]:
    beliefs: list[Json] = [
        {"format": _FORMAT, "probabilities": {}, "sizes": {}} for _ in found.rows
    ]
    names, values = batch.suspicion.columns.tolist(), batch.suspicion.to_numpy()[found.rows]
    at = np.nonzero(values >= LISTED_FROM)
    for row, column, value in zip(*(a.tolist() for a in (*at, values[at].round(6))), strict=True):
        beliefs[row]["probabilities"][names[column]] = value
    sizes = found.beliefs.sizes
    at = np.nonzero(np.isfinite(sizes) & (found.beliefs.faulty >= 0.05))
    for row, error, size in zip(*(a.tolist() for a in (*at, sizes[at])), strict=True):
        beliefs[row]["sizes"][found.errors[error]] = float(f"{size:.6g}")
    evidence = snapshots(found, batch.estimates.sigmas[found.rows])
    return [
        StoredDiagnosis(time, batch.plant_version, batch.network_version, own, kept)
        for time, own, kept in zip(found.times, beliefs, evidence, strict=True)
    ]


def _stored_advisory(episode: Episode) -> StoredAdvisory:
    def stamp(seconds: float) -> pd.Timestamp:
        return pd.Timestamp(round(seconds * 1e6), unit="us", tz="UTC")

    return StoredAdvisory(
        key=episode.key,
        raised=stamp(episode.raised),
        cleared=None if episode.cleared is None else stamp(episode.cleared),
        since=stamp(episode.since),
        seen=stamp(episode.seen),
        faults=episode.faults,
        probability=round(episode.probability, 6),
        size=None if episode.size is None else float(f"{episode.size:.6g}"),
    )
