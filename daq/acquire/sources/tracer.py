"""The tasks of a tracer that pvbed commands: sweeps, power samples, and their means."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean

import numpy as np

from daq.acquire.aux_sensors import Borrowed, Borrowing
from daq.acquire.instrument_lock import Turns
from daq.acquire.messages import Curve, Mean
from daq.acquire.schedule import AVERAGED, POWER_PERIOD, SAMPLE_EVERY
from daq.acquire.writer import Storing
from daq.core.errors import PvbedError
from daq.core.sun import sun_at
from daq.store.database import UnavailableError
from daq.store.rounds import LONGEST_ROUND
from daq.store.site import Station
from daq.store.sweeps import newest_power_means
from drivers.contracts import InstrumentError, PowerMean, SampledTracer, Tracer

POWER_HISTORY = 3300.0  # s back for which means are asked; a tracer keeps an hour of samples
LONGEST_SWEEP = 600.0  # s; nobody can say when a slower one was taken
LEAST_COVER = 0.9  # of a power mean's samples, that a borrowed sensor's must number


@dataclass
class Tracing:
    station: Station
    name: str
    driver: Tracer
    stopping: threading.Event
    stores: Mapping[str, Storing]  # by task
    begin_borrowing: Callable[[], Borrowing]
    _power_done: dict[int, float] = field(default_factory=dict)  # by channel: the last period's end
    _borrowed: deque[tuple[float, dict[int, Borrowed]]] = field(
        default_factory=lambda: deque(maxlen=round(3600 / SAMPLE_EVERY))
    )
    _stepped_at: float = -math.inf
    _identity: str = ""
    _turns: Turns = field(default_factory=Turns)

    def __post_init__(self) -> None:
        station, now = self.station, self.station.clock()
        self._channels = [m.channel for m in station.settings.modules_on(self.name).values()]
        try:
            with self.stores["power"].recorder.database.read() as connection:
                newest = newest_power_means(connection, station.site_id, self.name)
        except UnavailableError:
            newest = dict.fromkeys(self._channels, now - POWER_HISTORY)  # a repeat adds nothing
        self._power_done = {n: min(newest.get(n) or now, now) for n in self._channels}

    def sweep_round(self) -> bool:
        """Sweep every module, storing each curve before the next is taken. False by night."""
        station, store = self.station, self.stores["sweep"]
        slot = station.place.slot_at(station.clock(), station.settings.sweep_interval)
        if store.is_night(slot):
            return False
        if store.recorder.has_round(self.name, slot):  # the clock has been set back
            store.excuse()
            return False
        borrowing = self.begin_borrowing()

        def sweep(number: int) -> None:
            with self._turns.take():
                before = borrowing.before(number)
                time, curve = station.clock(), self.driver.sweep(number)
                curve = borrowing.complete(number, before, curve)
            in_round = slot - 1 <= time < slot + LONGEST_ROUND
            if not in_round or abs(station.clock() - time) > LONGEST_SWEEP:
                raise PvbedError("A suspend, a hang or a step of the clock cut a round short.")
            store.curves([Curve(number, time, slot, curve)])

        store.round_in_hand = slot
        try:
            self._each_channel(sweep, borrowing)
        finally:
            store.round_in_hand = None
            store.finish(detail=self._identity)
        return True

    def sample_power(self) -> bool:
        """Take the samples that the tracer does not take itself. False by night."""
        station, driver, now = self.station, self.driver, self.station.clock()
        start = station.place.slot_at(now, POWER_PERIOD)
        if not sun_at(station.place, [start, start + POWER_PERIOD]).is_up.any():
            return False
        borrowing = self.begin_borrowing()
        borrowed = borrowing.read(self._channels, AVERAGED)
        self._borrowed.append((now, borrowed))
        if not isinstance(driver, SampledTracer):
            if trouble := borrowing.trouble():
                raise InstrumentError(trouble)
            self.stores["sample"].finish(fresh=True)
            return True

        def sample(number: int) -> None:
            with self._turns.take():
                driver.sample_power(number)
            sampled.append(number)

        sampled: list[int] = []
        try:
            self._each_channel(sample, borrowing)
        finally:
            self.stores["sample"].finish(fresh=bool(sampled))
        return True

    def fetch_power(self) -> bool:
        """Fetch each finished daylight period that is still owed. False if none is."""
        station, store = self.station, self.stores["power"]
        latest = station.place.slot_at(station.clock(), POWER_PERIOD)
        if self._stepped_at != (stepped_at := store.time.stepped_at):
            # Older samples would be stored a second time, under another time.
            self._stepped_at = stepped_at
            self._power_done = dict.fromkeys(self._channels, stepped_at + POWER_PERIOD - 1)
        ends = np.arange(latest - POWER_HISTORY + POWER_PERIOD, latest + 1, POWER_PERIOD)
        ends = ends[
            sun_at(station.place, ends).is_up | sun_at(station.place, ends - POWER_PERIOD).is_up
        ]
        if not len(ends) or ends[-1] <= min(self._power_done.values()):
            return False

        def fetch(number: int) -> None:
            for end in ends[ends > self._power_done[number]].tolist():
                with self._turns.take():
                    age = max(station.clock() - end, 0)
                    mean = self.driver.mean_power(number, age, POWER_PERIOD)
                if mean is not None:
                    means.append(Mean(number, end, POWER_PERIOD, self._lent(number, end, mean)))
                done[number] = end

        means: list[Mean] = []
        done: dict[int, float] = {}
        try:
            self._each_channel(fetch)
        finally:
            store.means(means)
            self._power_done |= done
            store.finish(detail=self._identity)
        return True

    def _lent(self, number: int, end: float, mean: PowerMean) -> PowerMean:
        """With the borrowed sensors' means, where their samples cover the same time."""
        samples = [
            found[number].values
            for time, found in tuple(self._borrowed)
            if end - POWER_PERIOD < time <= end
        ]
        wanted = LEAST_COVER * min(mean.samples, POWER_PERIOD / SAMPLE_EVERY)
        whole = len(samples) <= mean.samples / LEAST_COVER  # the tracer sampled throughout
        changes = {}
        for loan in self.station.settings.tracers[self.name].loans:
            if loan.quantity in AVERAGED and loan.channel in (None, number):
                values = [v for sample in samples if (v := sample[loan.quantity]) is not None]
                alike = whole and values and len(values) >= wanted
                changes[loan.quantity] = fmean(values) if alike else None
        return replace(mean, **changes)  # type: ignore[arg-type]

    def _each_channel(self, work: Callable[[int], None], loans: Borrowing | None = None) -> None:
        """A failing channel is tried twice, and spares the others. A lost tracer ends the round."""
        failures = []
        self._connect()
        for number in self._channels:
            for last_try in (False, True):
                if self.stopping.is_set():
                    break
                try:
                    work(number)
                    break
                except InstrumentError as error:
                    if not self.stopping.is_set():
                        self._connect()
                    if last_try:
                        failures.append(f"Channel {number}: {error}")
        more = f"{len(failures) - 1} more channels failed." if failures[1:] else ""
        problems = [*failures[:1], more, loans.trouble() if loans else ""]
        if any(problems):
            raise InstrumentError(" ".join(filter(None, problems)))

    def _connect(self) -> None:
        with self._turns.take():
            self._identity = self.driver.connect()
