"""Follows one surface window by window, from the past alone.

Whether a blow happened, and whether it cleaned, shows only in the windows after it. So a few
rival accounts are filtered side by side until the readings decide (Reid, 1979).
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np

from diag.advice.fouling import kalman as k
from diag.advice.fouling.belief import SOFT_RATE_NAMES, Sample
from diag.advice.fouling.buildup import AGES, BuildUp, factor
from diag.advice.fouling.experience import Experience
from diag.advice.fouling.kalman import Account, Blow, Exposure, Reading, clean_basis
from diag.types import Json

_MOST_ACCOUNTS = 4
_LEAST_LOG_WEIGHT = -9.0
_LONGEST_BLOW = 3.0  # hours; a tag that is on for longer says nothing of when it cleaned
_LONGEST_UNSEEN = 120 * 24.0  # hours of fouling before the first reading that are extrapolated
_SHIFT = 1e-4  # chance a window of a lasting step with no blow: a wash, a recalibration, slag
_REFERENCE_SIGMA = 0.006  # what sensors' offsets, which differ by load, leave in a ratio
# What a blow may remove of the soft deposit, and the standard deviation of that share.
_OUTCOMES = ((1.0, 0.08), (0.4, 0.2), (0.0, 0.03))


@dataclass
class Clock:
    """Times are hours since 1970."""

    time: float = math.nan  # of the last window
    running: bool = True
    blowing_hours: float = 0.0
    last_blow: float = math.nan
    last_cleaning: float = math.nan
    unmeasured: float = 0.0  # running hours
    unwatched: float = 0.0  # those of them in which a blow would have gone unrecorded
    since_settled: int = 0  # readings since the accounts first disagreed on a blow
    anchored: bool = False
    doubt: float = 0.0


@dataclass(frozen=True)
class Reference:
    """The units of the filter, and the clean curve in them if training has found it."""

    transfer: float
    load: float
    clean: Sequence[float] | None = None
    covariance: Sequence[Sequence[float]] | None = None
    anchored: bool = False


@dataclass
class Tracker:
    network: BuildUp
    window: float | None  # hours; None if each row is a window
    cleaned: Sequence[float] = ()
    reference: Reference | None = None
    accounts: list[Account] = field(default_factory=list)  # the most probable first
    clock: Clock = field(default_factory=Clock)
    seen: Experience = field(default_factory=Experience)

    def step(self, sample: Sample) -> tuple[dict[str, float], Blow | None]:
        """The belief after this window, and a blow if one has now been settled."""
        clock, seen = self.clock, self.seen
        elapsed = sample.time - clock.time if self.accounts else 0.0
        span = self.window or min(elapsed or 1.0, 6.0)
        running = sample.running and not sample.load <= max(0.0, 0.08 * seen.mean_load)
        measured = running and sample.load > 0 and 0 <= sample.sigma < 0.3 * sample.transfer
        if measured and (not self.accounts or sample.load > 12 * seen.mean_load):
            self._start(sample)  # anew, if all before was the trickle of a plant at rest
            clock, seen, elapsed = self.clock, self.seen, 0.0
        if not self.accounts:
            return {"time": sample.time, "running": running}, None

        if running:
            seen.note_causes(self.network, sample.causes, span)
            if sample.load > 0:
                seen.note_load(sample.load, span)
        exposure = self._exposure()
        hours = (elapsed if clock.running else min(elapsed, span)) if running else 0.0
        self._pass_time(sample, elapsed, hours, span, exposure)

        was_blowing = clock.blowing_hours > 0
        clock.blowing_hours = clock.blowing_hours + span if sample.blower > 0 else 0.0
        blowing = 0 < clock.blowing_hours <= max(_LONGEST_BLOW, span)
        watched = sample.blower == 0 or blowing
        clock.unwatched += max(hours - span, 0.0) if watched else hours
        clock.time, clock.running = sample.time, running
        settled, leftover = None, 0.0
        if blowing:
            clock.last_blow = sample.time
            if not was_blowing:
                settled = self._settle(force=True)
                self._blow(sample.time)
                if sample.blower < 1 and seen.leftover < 0.5:  # it came early in the window
                    for account in self.accounts:
                        account.grow((0.5 - seen.leftover) * span, exposure._replace(hard=0.0))
            leftover = self._leftover(self._reading(sample)) if measured else 0.0
        elif measured:
            self._measure(sample, exposure)
            settled = self._settle()
        if measured:
            clock.unmeasured = clock.unwatched = 0.0
            clock.doubt += (sample.doubt - clock.doubt) * -math.expm1(-span)
        return self._belief(exposure, blowing, leftover), settled

    def adopt(self) -> None:
        """Carries on under a network that has just replaced another."""
        seen, network = self.seen, self.network
        ratio = seen.hard_factor / (network.mean_hard_factor or seen.hard_factor)
        seen.hard_factor /= ratio
        seen.hardening = network.mean_hardening or seen.hardening
        for account in self.accounts:
            account.keep(k.HARD_RATE, ratio, 0.1 * account.hard_rate_scale(network))
            rates = account.mean[k.SOFT_RATES]
            account.covariance[k.SOFT_RATES, k.SOFT_RATES] += 0.3**2 * np.outer(rates, rates)

    def _start(self, sample: Sample) -> None:
        account = Account.prior(self.network)
        reference = self.reference
        if reference is None or reference.clean is None:
            reference = self.reference = Reference(sample.transfer, sample.load)
        else:
            account.mean[k.CLEAN] = reference.clean
            # Loosened, for these readings may be the very ones that training has used.
            account.covariance[k.CLEAN, k.CLEAN] = 4 * np.array(reference.covariance)
            account.loosen(k.LEVEL, 0.005)
        before = [time for time in self.cleaned if time <= sample.time]
        unseen = min(sample.time - max(before), _LONGEST_UNSEEN) if before else 0.0
        self.accounts, self.seen = [account], Experience()
        self.clock = Clock(sample.time, anchored=bool(before) or reference.anchored)
        self.clock.last_cleaning = max(before, default=math.nan)
        if unseen:
            account.grow(unseen, Exposure(0.0, 1.0, 1.0, 0.0, self._without_hardening()))
        if unseen > 24 or not before:
            account.age = self.seen.interval / 2
            account.keep(k.SOFT, 0.0, 0.08)
            account.mean[k.SOFT] = account.age * account.soft_rate(0.0)
        else:
            account.age = unseen
            account.mean[k.SOFT] = soft = unseen * account.soft_rate(0.0) / 2
            account.loosen(k.SOFT, 2 * soft)
        if reference.anchored and not before:
            account.loosen(k.HARD, 0.3)

    def _without_hardening(self) -> BuildUp:
        flat = replace(self.network.since_blow, hard=[1.0] * len(AGES))
        return replace(self.network, since_blow=flat)

    def _clean(self, load: float) -> float:
        assert self.reference is not None
        relative = load / self.reference.load
        near = math.exp(round(25 * math.log(relative)) / 25)  # on a grid, whose bases are cached
        clean = float(clean_basis(near).dot(self.accounts[0].mean[k.CLEAN]))
        return max(clean * math.pow(near / relative, k.LOAD_EXPONENT), 0.02)

    def _stretch(self, load: float) -> float:
        return math.pow(self.seen.mean_load / load, k.LOAD_EXPONENT) - 1

    def _exposure(self) -> Exposure:
        soft, hard = self.seen.factors(self.network)
        scale = self._clean(self.seen.mean_load)
        return Exposure(soft, hard, scale, self.seen.roughness, self.network)

    def _pass_time(
        self, sample: Sample, elapsed: float, hours: float, span: float, exposure: Exposure
    ) -> None:
        clock, seen = self.clock, self.seen
        cleaning = max((time for time in self.cleaned if time <= sample.time), default=None)
        if cleaning is not None and not cleaning <= clock.last_cleaning:
            self._clean_up(cleaning)
            elapsed = hours = min(hours, sample.time - cleaning, span)
        if seen.season_running or hours:
            seen.season_hours += elapsed
            seen.season_running += hours
        if not hours:
            return
        clock.unmeasured += hours
        usual = factor(seen.interval / 2, AGES, self.network.since_blow.hard)
        if hours > span + 2 * seen.interval:  # a long gap, in which blows went on as usual
            gap = exposure._replace(
                soft=0.0,
                hard=seen.hard_factor if seen.dose_hours else usual,
                network=self._without_hardening(),
            )
            for account in self.accounts:
                age, before = account.age, account.mean[k.HARD]
                account.grow(hours, gap)
                account.loosen(k.HARD, 0.5 * (account.mean[k.HARD] - before))  # did it run?
                account.age = age
            return
        hardening = factor(self.accounts[0].age + hours / 2, AGES, self.network.since_blow.hard)
        seen.note_dose(exposure.hard, hardening, hours)
        for account in self.accounts:
            account.grow(hours, exposure)

    def _clean_up(self, time: float) -> None:
        account = self.accounts[0]
        if not self.clock.anchored:  # what was taken for clean held an unknown hard deposit
            account.loosen(k.OFFSET, 0.3)
        account.keep(k.HARD, 0.0)
        late = min(self.clock.time - time, _LONGEST_UNSEEN)
        if late < 0:
            account.keep(k.SOFT, 0.0)
            account.age, account.blow = 0.0, None
        else:  # it was reported afterwards, and fouling has begun again
            account.mean[k.HARD] = late * max(account.mean[k.HARD_RATE], 0) * self.seen.hard_factor
            account.loosen(k.HARD, 0.5 * account.mean[k.HARD])
            account.loosen(k.SOFT, 0.1)
        self.clock.last_cleaning = time
        self.accounts, self.clock.anchored = [account], True
        self.clock.unwatched = self.seen.season_hours = self.seen.season_running = 0.0

    def _blow(self, time: float) -> None:
        """The blower has run: it cleaned, it cleaned poorly, or it did nothing."""
        latest = self.seen.efficiencies[-1:] or [1.0]
        chances = (0.985, 0.01, 0.005) if latest[0] > 0.6 else (0.8, 0.1, 0.1)
        if self.seen.efficiency < 0.2:
            chances = (0.25, 0.1, 0.65)
        self.accounts = [
            _blown(self.accounts[0], chance, time, False, *outcome)
            for chance, outcome in zip(chances, _OUTCOMES, strict=True)
        ]
        self._prune()

    def _leftover(self, reading: Reading) -> float:
        """A window with a blow is part before and part after it: how much soft deposit it shows."""
        account, seen = self.accounts[0], self.seen
        removed = account.blow.soft * account.blow.removed if account.blow else 0.0
        if removed < 1e-4:
            return 0.0
        excess, expected, _ = account.innovation(reading)
        trust = 1 / (1 + (reading.sigma * expected / (0.3 * removed)) ** 2)
        share = min(max(seen.leftover + trust * (excess / removed - seen.leftover), 0.0), 1.0)
        seen.leftover += 0.3 * (share - seen.leftover)
        return share * removed

    def _reading(self, sample: Sample) -> Reading:
        assert self.reference is not None
        stated, held = max(sample.sigma / sample.transfer, 0.002), self.seen.held_load
        return Reading(
            resistance=self.reference.transfer / sample.transfer,
            sigma=math.hypot(self.seen.noise * stated, 0.001, 3 * sample.doubt),
            basis=clean_basis(held / self.reference.load),
            ripple=self._clean(sample.load) * math.log(sample.load / held),
            stretch=self._stretch(sample.load),
        )

    def _measure(self, sample: Sample, exposure: Exposure) -> None:
        assert self.reference is not None
        reading, seen, unwatched = self._reading(sample), self.seen, self.clock.unwatched
        origin = self.accounts[0].branch(1.0)
        seen.scatter = reading.sigma * reading.resistance * min(self.window or 1.0, 1.0) ** 0.25
        for account in self.accounts:
            account.log_weight -= self._hazard(account)
            account.observe(reading)
        surprise, hazard = self.accounts[0].surprise, self._hazard(origin)
        if origin.blow is None and (hazard > 0.3 or surprise < (-0.5 if unwatched else -3)):
            rival = self._unrecorded_blow(origin, max(-math.expm1(-hazard), _SHIFT), exposure)
            rivals, soft = [rival], abs(origin.mean[k.SOFT])
            if surprise < -1.3 and unwatched:
                # Some of what passed for soft may be hard: more likely if blows have been missed.
                lost = seen.blows < 3 or origin.age > 1.2 * seen.interval
                rivals.append(rival.branch(0.7 if lost else 0.03))
                rivals[1].mean[k.HARD] += 0.35 * soft
                rivals[1].loosen(k.HARD, 0.25 * soft)
            for rival in rivals:
                rival.observe(reading, blur=0.2 * soft)
            self.accounts += rivals
        if abs(surprise) > 3.5:
            if seen.hours_at(sample.load) < 12 < seen.hours:
                rival = origin.branch(0.1)
                rival.loosen_curve(seen.mean_load / self.reference.load)
                rival.observe(reading)
                self.accounts.append(rival)
            rival = origin.branch(_SHIFT)
            rival.loosen(k.HARD, 0.15 * reading.resistance)
            rival.loosen(k.SOFT, 0.15 * reading.resistance * (surprise > 0))
            rival.observe(reading)
            self.accounts.append(rival)
        self._prune()
        if not sample.doubt > 0.01:
            seen.note_surprise(self.accounts[0].surprise)

    def _hazard(self, account: Account) -> float:
        """The expected number of blows since the last reading that no tag recorded."""
        if not self.clock.unwatched:
            return 0.0
        interval = self.seen.short_interval
        cycles = account.age / interval
        ripeness = min(0.03 + 2 * cycles**2, 2.0, 6 / max(cycles, 1.0))  # long overdue: given up
        # A deposit that is lost in the noise gives no ground to believe in its removal.
        ripeness *= min((account.mean[k.SOFT] / (1.5 * self.seen.scatter)) ** 2, 1.0)
        return min(ripeness * self.clock.unwatched / interval, 20.0)

    def _unrecorded_blow(self, origin: Account, chance: float, exposure: Exposure) -> Account:
        age = min(self.clock.unwatched, self.seen.interval) / 2
        rival = _blown(origin, chance, self.clock.time - age, True, *_OUTCOMES[0])
        rival.age = age
        rival.mean[k.SOFT] = regrown = age * exposure.soft * rival.soft_rate(age / 2)
        rival.loosen(k.SOFT, 0.6 * regrown)
        return rival

    def _prune(self) -> None:
        self.accounts.sort(key=lambda account: -account.log_weight)
        best = self.accounts[0].log_weight
        for account in self.accounts:
            account.log_weight -= best
        likely = [account for account in self.accounts if account.log_weight > _LEAST_LOG_WEIGHT]
        self.accounts = likely[:_MOST_ACCOUNTS]

    def _weights(self) -> list[float]:
        weights = [math.exp(account.log_weight) for account in self.accounts]
        return [weight / sum(weights) for weight in weights]

    def _settle(self, force: bool = False) -> Blow | None:
        """Accepts the best account's blow once the readings after it leave little doubt."""
        clock, seen, blow = self.clock, self.seen, self.accounts[0].blow
        if blow is None:
            clock.since_settled = 0
            return None
        clock.since_settled += 1
        agrees = [a.blow is not None and a.blow.removed == blow.removed for a in self.accounts]
        certainty = sum(w for w, agreed in zip(self._weights(), agrees, strict=True) if agreed)
        overdue = clock.since_settled >= 3 and clock.time - blow.time > seen.interval / 3
        if not (force or overdue or (certainty > 0.99 and clock.since_settled >= 3)):
            return None
        account = self.accounts[0]
        account.blow, self.accounts, clock.since_settled = None, [account], 0
        if blow.inferred and blow.soft < max(0.006, 1.5 * seen.scatter):
            return None  # too little came off to call it a blow
        if seen.blows and blow.removed > 0:
            seen.intervals = [*seen.intervals[-8:], max(blow.age, 1.0)]
        seen.blows += 1
        if blow.inferred:
            clock.last_blow = blow.time
        if blow.removed == 1 or blow.soft > 3 * seen.scatter:  # a thin deposit proves no fault
            seen.efficiencies = [*seen.efficiencies[-1:], blow.removed]
        return blow

    def _belief(self, exposure: Exposure, blowing: bool, leftover: float) -> dict[str, float]:
        clock, seen, best, scale = self.clock, self.seen, self.accounts[0], exposure.scale
        weights = self._weights()
        mean = best.mean
        if len(weights) > 1:
            mean = np.dot(weights, [account.mean for account in self.accounts])
        # The sum of the deposits is known best, so it is kept where one would be negative.
        both = max(float(mean[k.SOFT] + mean[k.HARD]), 0.0)
        hard = min(max(float(mean[k.HARD]), 0.0), both)
        soft = both - hard
        between = sum(
            weight * (account.mean[k.SOFT] - mean[k.SOFT]) ** 2
            for weight, account in zip(weights, self.accounts, strict=True)
        )
        (soft_variance, shared), (_, hard_variance) = best.covariance[:2, :2].tolist()
        soft_variance, hard_variance = max(soft_variance + between, 0.0), max(hard_variance, 0.0)
        both_variance = max(soft_variance + hard_variance + 2 * shared, 0.0)

        def weight_at(load: float) -> float:
            return max(1 + float(mean[k.COUPLING]) * self._stretch(load), 0.3) / self._clean(load)

        weight = weight_at(seen.load)
        cleanliness = 1 / (1 + weight * (hard + soft + leftover))
        after_blow = 1 / (1 + weight * (hard + soft * (1 - seen.efficiency)))
        floor = math.hypot(_REFERENCE_SIGMA, clock.doubt)
        rate = max(float(mean[k.HARD_RATE]), 0.0) / scale
        surge = best.hard_rate_scale(self.network) / scale * float(mean[k.HARD_SURGE])
        present = (rate + surge) * exposure.hard * seen.hardening
        pace = exposure.soft * best.pace / scale
        pending = best.blow.time if best.blow and best.blow.inferred else clock.last_blow
        rate_variance = max(best.covariance[k.HARD_RATE, k.HARD_RATE], 0.0)
        # While little is known of the hard rate, decisions lean on the network's typical one.
        known = rate**2 / (rate**2 + rate_variance / scale**2 + 1e-30)
        likely_rate = known * rate + (1 - known) * min(
            self.network.typical["hard"], rate + rate_variance**0.5
        )
        return {
            "time": clock.time,
            "running": clock.running,
            "blowing": blowing,
            "unmeasured_hours": clock.unmeasured,
            "measured_hours": seen.hours,
            "hours_at_load": seen.hours_at(seen.load),
            "blows": seen.blows,
            "anchored": clock.anchored,
            "doubt": clock.doubt,
            "load": seen.load,
            "mean_load": seen.mean_load,
            "cleanliness": cleanliness,
            "cleanliness_sigma": math.hypot(weight * both_variance**0.5 * cleanliness**2, floor),
            "after_blow": after_blow,
            "after_blow_sigma": math.hypot(weight * hard_variance**0.5 * after_blow**2, floor),
            "soft": soft / scale,
            "soft_sigma": math.sqrt(soft_variance) / scale,
            "hard": hard / scale,
            "hard_sigma": math.hypot(math.sqrt(hard_variance) / scale, floor),
            "weight": weight_at(seen.recent_load) * scale,
            "age": best.age,
            "since_blow": clock.time - pending,
            "interval": seen.interval if seen.intervals else math.nan,
            "efficiency": seen.efficiency,
            "hard_rate": rate * seen.hard_factor,
            "hard_rate_sigma": math.sqrt(rate_variance) * seen.hard_factor / scale,
            "hard_surge": max(present, 0.0) - rate * seen.hard_factor,
            "sintering": likely_rate * exposure.hard * best.pace,
            "hardening": seen.hardening,
            "duty": (seen.season_running + 240) / (seen.season_hours + 240),
        } | {
            name: max(value, 0.0) * pace
            for name, value in zip(SOFT_RATE_NAMES, mean[k.SOFT_RATES].tolist(), strict=True)
        }

    def to_json(self) -> Json:
        """NaN, which JSON lacks, is null."""
        return {
            "reference": self.reference and asdict(self.reference),
            "accounts": [account.to_json() for account in self.accounts],
            "clock": _swap(asdict(self.clock)),
            "seen": _swap(asdict(self.seen)),
        }

    def restore(self, stored: Json) -> None:
        if stored["accounts"]:
            self.reference = Reference(**stored["reference"])
            self.accounts = [Account.from_json(account) for account in stored["accounts"]]
            self.clock = Clock(**_swap(stored["clock"]))
            self.seen = Experience(**copy.deepcopy(_swap(stored["seen"])))


def _blown(
    origin: Account, chance: float, time: float, inferred: bool, removed: float, spread: float
) -> Account:
    account, soft = origin.branch(chance), max(float(origin.mean[k.SOFT]), 0.0)
    account.blow = Blow(time, inferred, removed, soft, origin.age)
    account.keep(k.SOFT, 1 - removed, spread * soft)
    account.loosen(k.HARD, 0.015 * soft * removed)
    account.age *= 1 - removed
    return account


def _swap(record: Json) -> Json:
    """NaN for None, and None for NaN."""
    return {
        name: math.nan if value is None else None if value != value else value
        for name, value in record.items()
    }
