"""Drives the protocol's state machines through a seeded schedule of deliveries, with no clock."""

import heapq
import itertools
import random

import numpy as np

from pl_consensus.consensus.options import Options
from pl_consensus.protocol.listener.fleet_events import FleetEvents
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import (
    Alarm,
    Combined,
    Context,
    PeerMessage,
    Prediction,
    Progress,
    SharedScores,
    StandIn,
)
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup

TICK = 0.5


def predictions(fleet, name):
    said = [m for m in fleet.sent if isinstance(m, Prediction) and m.sender.sensor == name]
    fields = ("slots", "readings", "predicted", "spreads", "surprises")
    return [np.concatenate([getattr(message, field) for message in said]) for field in fields]


class Schedule:
    def __init__(self, network, model="ising", seed=0, setup=None, **options):
        self.network = network
        self.setups = {
            name: Setup(network.neighbourhood(name), model, Options(**options), **(setup or {}))
            for name in network.sensors
        }
        self.random = random.Random(seed)
        self.now = 0.0
        self.loss = self.repeats = self.delay = 0.0
        #: Pairs of sensors between which nothing gets through.
        self.cut = set()
        self.sensors = {}
        self.fleet_state = FleetState(network.sensors, self.setups[network.sensors[0]].peer_timeout)
        self.events = FleetEvents(self.fleet_state, live=False)
        self.sent = []
        #: Called with the receiver's name and each neighbour's message. Returns what it gets.
        self.on_arrival = lambda receiver, message: message
        #: Called with the receiver's name and each message that reaches it, unless its
        #: sender has restarted since.
        self.on_delivery = lambda receiver, message: None
        self._queue, self._order = [], itertools.count()

    def start(self, *names):
        for name in names or self.network.sensors:
            self.sensors[name] = Sensor(self.setups[name], self.random.getrandbits(63), self.now)
        return self

    def kill(self, name):
        del self.sensors[name]

    def feed(self, rows, first=0, last=False):
        slots = np.arange(first, first + len(rows))
        for name, values in zip(self.network.sensors, rows.T, strict=True):
            if name in self.sensors:
                present = ~np.isnan(values)
                through = first + len(rows) - 1
                sensor = self.sensors[name]
                self.post(
                    name, sensor.feed(slots[present], values[present], through, self.now, last=last)
                )

    def play(self, rows, first=0, batch=200, last=True):
        for begin in range(0, len(rows), batch):
            self.feed(
                rows[begin : begin + batch], first + begin, last and begin + batch >= len(rows)
            )
            self.run(TICK)
        return self

    def post(self, name, messages):
        for message in messages:
            self.sent.append(message)
            if isinstance(message, Combined | Context | Progress):
                self.fleet_state.hear(name, message, self.now)
            if isinstance(message, Alarm):
                self.events.hear(name, message)
            if not isinstance(message, PeerMessage | StandIn | Alarm):
                continue
            receivers = self.setups[name].neighbourhood.neighbours
            if isinstance(message, SharedScores):
                receivers = [message.receiver]
            elif isinstance(message, StandIn):
                receivers = self.setups[message.sensor].neighbourhood.neighbours
            for receiver in receivers:
                for _ in range(1 + (self.random.random() < self.repeats)):
                    if (
                        self.random.random() >= self.loss
                        and frozenset((name, receiver)) not in self.cut
                    ):
                        due = self.now + 0.002 + self.random.random() * self.delay
                        heapq.heappush(
                            self._queue, (due, next(self._order), name, receiver, message)
                        )

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            end = self.now + TICK
            while self._queue and self._queue[0][0] <= end:
                self.now, _, name, receiver, message = heapq.heappop(self._queue)
                if receiver in self.sensors and isinstance(message, StandIn):
                    self.sensors[receiver].hear_offer(message.sensor, message, self.now)
                elif receiver in self.sensors and isinstance(message, Alarm):
                    sensor = self.sensors[receiver]
                    if name in sensor.alarmer.followed and sensor.hear_alarm(name, message):
                        sensor.accept()
                elif receiver in self.sensors:
                    sensor = self.sensors[receiver]
                    message = self.on_arrival(receiver, message)
                    late = sensor.peers.rejected["late"]
                    self.post(receiver, sensor.receive(name, message, self.now))
                    if sensor.peers.rejected["late"] == late:
                        self.on_delivery(receiver, message)
            self.now = end
            for name, sensor in self.sensors.items():
                self.post(name, sensor.tick(self.now))
            self.events.tick(self.now)
        return self

    def settle(self, seconds=300):
        deadline = self.now + seconds
        while not self.fleet_state.settled(self.now):
            assert self.now < deadline, "the fleet did not settle"
            self.run(TICK)
        return self

    def estimates(self, parameters):
        found = self.fleet_state.estimates(list(parameters), self.now)
        return {estimate.parameter: estimate for estimate in found}
