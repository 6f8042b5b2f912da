"""One sensor's live readings: their times, their rate, and their slots."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable

from pl_consensus.signals.fields.reader import FieldReader
from pl_consensus.signals.settings import SensorConfig
from pl_consensus.signals.slots.message_rate import MessageRate
from pl_consensus.signals.slots.sampling import Signal
from pl_consensus.signals.slots.slotter import Slotter

#: Nanoseconds. Two clocks that are further apart are not the same clock.
SAME_CLOCK = 1_000_000_000


class Channel:
    """Times are nanoseconds, but `period` and `max_delay` are seconds, as in the settings.

    Attributes:
        messages: those so far that were about this sensor.
        is_by_header: whether the last one was timed by its header, and not by its arrival.
        lead: by how much that time was ahead of its arrival.
        on_reading: gets each value as well, after its stamp.
    """

    def __init__(
        self, own: SensorConfig, period: float, max_delay: float, dropped: Counter[str]
    ) -> None:
        self.own = own
        self.holds = own.sampling == "hold"
        self.offset = round(own.offset * 1e9)
        self.dropped = dropped
        self.rate = MessageRate(own.message_rate)
        self.messages = 0
        self.is_by_header = False
        self.lead = 0
        self.on_reading: Callable[[int, float], None] | None = None
        self._timing = (round(period * 1e9), round(max_delay * 1e9))
        self._last_value = math.nan
        self.slotter = Slotter(*self._timing, dropped, own.sampling, eager=True)

    def read_by(self, reader: FieldReader) -> None:
        """The topic's type is known, and with it whether the readings are angles."""
        self.slotter.signal = Signal(reader.wrap, rate=reader.rate, valid=self.own.valid_range)

    def add(self, value: float | str, header: int, arrival: int) -> None:
        """Take what `FieldReader` gives for a message. A time of 0 is none.

        A header's stamp may not have been set, and simulated time may not have begun.
        """
        if value == "":
            return
        self.messages += 1
        rule = self.own.stamp
        # A held value may be old news, as from a latched topic, and holds from its arrival on.
        if self.holds and abs(header + self.offset - arrival) > SAME_CLOCK:
            rule = "receive"
        is_by_header = rule == "header" or (rule == "auto" and header != 0)
        stamp = header if is_by_header else arrival
        if not stamp:
            self.dropped["no-stamp" if is_by_header else "no-clock"] += 1
            return

        stamp += self.offset
        self.is_by_header = is_by_header
        self.lead = stamp - arrival if is_by_header and arrival else 0
        if not self.holds:
            self.rate.note(stamp / 1e9)
        if isinstance(value, str):
            self._last_value = math.nan
            self.slotter.miss(stamp, value)
            return
        self._last_value = value
        self.slotter.add(stamp, value)
        if self.on_reading:
            self.on_reading(stamp, value)

    def restart(self, time: int) -> None:
        """Begin again at another time. A value that is held stays."""
        signal = self.slotter.signal
        signal.restart()
        self.slotter = Slotter(*self._timing, self.dropped, self.own.sampling, eager=True)
        self.slotter.signal = signal
        if self.holds and not math.isnan(self._last_value):
            self.slotter.add(time, self._last_value)

    def let_go(self, time: int) -> None:
        """Hold its value no longer, as a publisher that has gone may have missed a change."""
        if not math.isnan(self._last_value):
            self._last_value = math.nan
            self.slotter.add(max(time, self.slotter.newest + 1), math.nan)
