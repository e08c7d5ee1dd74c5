"""Runs the tasks of a tracer that pvbed commands: sweeps, power samples, and their means."""

import math
import threading
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np

from daq.acquire.aux_sensors import AuxSensors, AuxValues
from daq.acquire.instrument_lock import InstrumentLock
from daq.acquire.kind import Instrument, TaskContext, Work
from daq.acquire.messages import TimedCurve, TimedMean
from daq.acquire.timing import AVERAGED, POWER_PERIOD, SAMPLE_EVERY
from daq.acquire.writer import TaskWriter
from daq.core.errors import PvbedError
from daq.core.sun import sun_at
from daq.store.database import UnavailableError
from daq.store.rounds import LONGEST_ROUND
from daq.store.site import Site
from daq.store.sweeps import newest_power_means
from drivers.contracts import InstrumentError, PowerMean, SampledTracer, Tracer

POWER_HISTORY = 3300.0  # s back for which means are asked; a tracer keeps an hour of samples
LONGEST_SWEEP = 600.0  # s; nobody can say when a slower one was taken
LEAST_COVER = 0.9  # a borrowed sensor's samples, as a fraction of the power mean's


def start_tracer(tracer: Instrument[Any], context: TaskContext) -> dict[str, Work]:
    """Make a commanded tracer's driver, and return the work of its tasks."""
    driver = context.links.enter_context(closing(tracer.make_driver()))
    aux_sensors = partial(AuxSensors, tracer.name, tracer.settings.bindings, context.readers)
    site = context.writers["sweep"].site
    tasks = TracerTasks(site, tracer.name, driver, context.stopping, context.writers, aux_sensors)
    return {"sweep": tasks.sweep_round, "power": tasks.fetch_power, "sample": tasks.sample_power}


@dataclass
class TracerTasks:
    """Holds a commanded tracer's driver, and the state that its three tasks share."""

    site: Site
    name: str
    driver: Tracer
    stopping: threading.Event
    writers: Mapping[str, TaskWriter]  # by task
    new_aux_sensors: Callable[[], AuxSensors]
    _power_done: dict[int, float] = field(default_factory=dict)  # by channel: the last period's end
    _aux_samples: deque[tuple[float, dict[int, AuxValues]]] = field(
        default_factory=lambda: deque(maxlen=round(3600 / SAMPLE_EVERY))
    )
    _stepped_at: float = -math.inf
    _identity: str = ""
    _instrument_lock: InstrumentLock = field(default_factory=InstrumentLock)

    def __post_init__(self) -> None:
        site, now = self.site, self.site.clock()
        self._channels = [m.channel for m in site.settings.modules_on(self.name).values()]
        try:
            with self.writers["power"].recorder.database.read() as connection:
                newest = newest_power_means(connection, site.site_id, self.name)
        except UnavailableError:
            newest = dict.fromkeys(self._channels, now - POWER_HISTORY)  # a repeat adds nothing
        self._power_done = {n: min(newest.get(n) or now, now) for n in self._channels}

    def sweep_round(self) -> bool:
        """Sweep every module, storing each curve before the next. Return False by night."""
        site, writer = self.site, self.writers["sweep"]
        slot = site.location.slot_at(site.clock(), site.settings.sweep_interval)
        if writer.is_night(slot):
            return False
        if writer.recorder.has_round(self.name, slot):  # the clock has been set back
            writer.excuse()
            return False
        aux_sensors = self.new_aux_sensors()

        def sweep(channel: int) -> None:
            with self._instrument_lock.take():
                before = aux_sensors.before(channel)
                time, curve = site.clock(), self.driver.sweep(channel)
                curve = aux_sensors.complete(channel, before, curve)
            in_round = slot - 1 <= time < slot + LONGEST_ROUND
            if not in_round or abs(site.clock() - time) > LONGEST_SWEEP:
                raise PvbedError("A suspend, a hang or a step of the clock cut a round short.")
            writer.curves([TimedCurve(channel, time, slot, curve)])

        writer.current_round = slot
        try:
            self._each_channel(sweep, aux_sensors)
        finally:
            writer.current_round = None
            writer.finish(detail=self._identity)
        return True

    def sample_power(self) -> bool:
        """Take the samples that the tracer does not take itself. Return False by night."""
        site, driver, now = self.site, self.driver, self.site.clock()
        start = site.location.slot_at(now, POWER_PERIOD)
        if not sun_at(site.location, [start, start + POWER_PERIOD]).is_up.any():
            return False
        aux_sensors = self.new_aux_sensors()
        self._aux_samples.append((now, aux_sensors.read(self._channels, AVERAGED)))
        if not isinstance(driver, SampledTracer):
            if message := aux_sensors.error_message():
                raise InstrumentError(message)
            self.writers["sample"].finish(fresh=True)
            return True

        def sample(channel: int) -> None:
            with self._instrument_lock.take():
                driver.sample_power(channel)
            sampled.append(channel)

        sampled: list[int] = []
        try:
            self._each_channel(sample, aux_sensors)
        finally:
            self.writers["sample"].finish(fresh=bool(sampled))
        return True

    def fetch_power(self) -> bool:
        """Fetch each finished daylight period that is not yet stored. Return False if none is."""
        site, writer = self.site, self.writers["power"]
        latest = site.location.slot_at(site.clock(), POWER_PERIOD)
        if self._stepped_at != (stepped_at := writer.time.stepped_at):
            # Older samples would be stored a second time, under another time.
            self._stepped_at = stepped_at
            self._power_done = dict.fromkeys(self._channels, stepped_at + POWER_PERIOD - 1)
        ends = np.arange(latest - POWER_HISTORY + POWER_PERIOD, latest + 1, POWER_PERIOD)
        ends = ends[
            sun_at(site.location, ends).is_up | sun_at(site.location, ends - POWER_PERIOD).is_up
        ]
        if not len(ends) or ends[-1] <= min(self._power_done.values()):
            return False

        def fetch(channel: int) -> None:
            for end in ends[ends > self._power_done[channel]].tolist():
                with self._instrument_lock.take():
                    age = max(site.clock() - end, 0)
                    mean = self.driver.mean_power(channel, age, POWER_PERIOD)
                if mean is not None:
                    means.append(
                        TimedMean(
                            channel, end, POWER_PERIOD, self._with_aux_means(channel, end, mean)
                        )
                    )
                done[channel] = end

        means: list[TimedMean] = []
        done: dict[int, float] = {}
        try:
            self._each_channel(fetch)
        finally:
            writer.means(means)
            self._power_done |= done
            writer.finish(detail=self._identity)
        return True

    def _with_aux_means(self, channel: int, end: float, mean: PowerMean) -> PowerMean:
        """Return the mean with those of the borrowed sensors, where they cover the same time."""
        samples = [
            by_channel[channel].values
            for time, by_channel in tuple(self._aux_samples)
            if end - POWER_PERIOD < time <= end
        ]
        wanted = LEAST_COVER * min(mean.samples, POWER_PERIOD / SAMPLE_EVERY)
        is_complete = len(samples) <= mean.samples / LEAST_COVER  # the tracer sampled throughout
        changes = {}
        for binding in self.site.settings.tracers[self.name].bindings:
            if binding.quantity in AVERAGED and binding.channel in (None, channel):
                values = [v for sample in samples if (v := sample[binding.quantity]) is not None]
                is_covered = is_complete and values and len(values) >= wanted
                changes[binding.quantity] = fmean(values) if is_covered else None
        return replace(mean, **changes)  # type: ignore[arg-type]

    def _each_channel(
        self, work: Callable[[int], None], aux_sensors: AuxSensors | None = None
    ) -> None:
        """Try each channel up to twice, whatever the others do. A lost tracer ends the round."""
        failures = []
        self._connect()
        for channel in self._channels:
            for last_try in (False, True):
                if self.stopping.is_set():
                    break
                try:
                    work(channel)
                    break
                except InstrumentError as error:
                    if not self.stopping.is_set():
                        self._connect()
                    if last_try:
                        failures.append(f"Channel {channel}: {error}")
        others = f"{len(failures) - 1} more channels failed." if failures[1:] else ""
        problems = [*failures[:1], others, aux_sensors.error_message() if aux_sensors else ""]
        if any(problems):
            raise InstrumentError(" ".join(filter(None, problems)))

    def _connect(self) -> None:
        with self._instrument_lock.take():
            self._identity = self.driver.connect()
