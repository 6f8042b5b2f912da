"""What the nodes have in common: endpoints made from a `Topic`, and a clock that skips stalls."""

from __future__ import annotations

import importlib
import re
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from std_srvs.srv import Trigger

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.ros.nodes.convert import from_ros
from pl_consensus.ros.nodes.declaring import PlannedNode
from pl_consensus.ros.nodes.sharing import Callback, SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.ros.topics import Topic

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

# A process has stalled when its fastest timer has not fired for this many periods, and for this
# many seconds. Both are round figures: above a busy executor's jitter, and well under the default
# `peer_timeout` of 10 s.
_STALL_PERIODS = 4
_STALL_SECONDS = 1.0


def message_type(name: str) -> Any:
    """The class of `package/msg/Type`."""
    refusal = f"the message type {name} is not installed: source its workspace"
    match = re.fullmatch(r"(\w+)/msg/(\w+)", name)
    if not match:
        raise InputError(refusal)
    package, class_name = match.groups()
    try:
        module = importlib.import_module(f"{package}.msg")
        return getattr(module, class_name)
    except (ImportError, AttributeError):
        raise InputError(refusal) from None


def _qos_profile(topic: Topic) -> Any:
    """A new profile each time, since rclpy writes a user's overrides into it."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=topic.depth, durability=durability)


class FleetNode(PlannedNode):
    """The base of the sensor, the source, the robot, the monitor and the recorder."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        super().__init__(plan)
        #: Set when the node has ended the run.
        self.exit_code: int | None = None
        #: Those of its process, if it is a lean node.
        self.shared = None if plan.services else shared
        self._process = shared or SharedEndpoints()
        if self.shared:
            self._share_parameter_events(self.shared)
        self._uptime_at_tick = 0.0
        self._last_tick = time.monotonic()
        #: The most seconds that `now` advances from one tick to the next. 0 until there is a timer.
        self._stall_limit = 0.0

    def _share_parameter_events(self, shared: SharedEndpoints) -> None:
        """rclpy gives every node this publisher, and has no switch for that."""
        own: Any = vars(self)["_parameter_event_publisher"]
        first = shared.publisher("parameter_events", lambda: own)
        self._parameter_event_publisher = first
        if first is not own:
            self.destroy_publisher(own)

    def publisher(self, topic: Topic, name: str = "") -> Any:
        """A publisher, whose QoS the usual `qos_overrides` parameters can change."""
        return self.create_publisher(
            message_type(topic.type),
            name or topic.name,
            _qos_profile(topic),
            event_callbacks=PublisherEventCallbacks(use_default_callbacks=False),
            qos_overriding_options=self._qos_overriding_options(),
        )

    def common_publisher(self, topic: Topic) -> Any:
        """A publisher on a topic that all nodes have in common."""
        if not self.shared:
            return self.publisher(topic)
        # Every node of the process may publish at the same moment.
        deep_topic = topic._replace(depth=MAX_SENSORS)
        return self.shared.publisher(topic.name, partial(self.publisher, deep_topic))

    def subscription(
        self,
        topic: Topic,
        callback: Callback,
        name: str = "",
        *,
        on_incompatible_qos: Callback | None = None,
        qos: Any = None,
        raw: bool = False,
    ) -> Any:
        """A subscription, with the QoS of `topic` unless `qos` is given."""
        name = name or topic.name
        event_callbacks = SubscriptionEventCallbacks(
            incompatible_qos=on_incompatible_qos, use_default_callbacks=False
        )
        overriding_options = self._qos_overriding_options()
        if qos is None:
            qos = _qos_profile(topic)
        elif not self.overrides_qos(self.resolve_topic_name(name)):
            # Declaring the overrides would fix the QoS for good, and the caller may change its own.
            overriding_options = None
        return self.create_subscription(
            message_type(topic.type),
            name,
            callback,
            qos,
            event_callbacks=event_callbacks,
            qos_overriding_options=overriding_options,
            raw=raw,
        )

    def protocol_subscription(
        self,
        topic: Topic,
        callback: Callback,
        name: str,
        *,
        on_incompatible_qos: Callback | None = None,
    ) -> None:
        """Subscribe with a callback that takes the protocol's messages, not ROS 2's.

        Call it before the node spins. Lean nodes share the subscription, and get no QoS events.
        """
        if self.shared:
            subscribe = partial(self.subscription, topic, name=name)
            self.shared.add_callback(self.resolve_topic_name(name), callback, subscribe)
            return

        def on_message(ros_message: Any) -> None:
            callback(from_ros(ros_message))

        self.subscription(topic, on_message, name, on_incompatible_qos=on_incompatible_qos)

    def overrides_qos(self, topic: str) -> bool:
        """Whether the user has set the QoS of a subscription to `topic`."""
        prefix = f"qos_overrides.{topic}.subscription."
        return any(name.startswith(prefix) for name in self._parameter_overrides)

    def _qos_overriding_options(self) -> Any:
        if not self.plan.services:
            return None
        return QoSOverridingOptions.with_default_policies()

    def trigger_service(self, name: str, action: Callable[[], tuple[bool, str]]) -> None:
        """A `std_srvs/Trigger` service, unless the plan does without services."""

        def on_request(_request: Any, response: Any) -> Any:
            response.success, response.message = action()
            return response

        if self.plan.services:
            self.create_service(Trigger, name, on_request)

    def steady_timer(
        self, period: float, callback: Callable[[], None], *, quick: bool = False
    ) -> None:
        """Start a timer on the steady clock: simulated time may stand still.

        The `quick` callbacks of a process share a timer. Slow ones would hold up its messages.
        """
        stall_limit = max(_STALL_SECONDS, _STALL_PERIODS * period)
        if not self._stall_limit or stall_limit < self._stall_limit:
            self._stall_limit = stall_limit

        def on_timer() -> None:
            self._uptime_at_tick = self.now()
            self._last_tick = time.monotonic()
            callback()

        start = partial(self.create_timer, period, clock=Clock(clock_type=ClockType.STEADY_TIME))
        if quick:
            self._process.add_timer_callback(period, on_timer, start)
        else:
            start(on_timer)

    def now(self) -> float:
        """Seconds that the node has been running, less any time that its process was stalled.

        A node that could not listen must not conclude that the others said nothing.
        """
        since_tick = time.monotonic() - self._last_tick
        return self._uptime_at_tick + min(since_tick, self._stall_limit)

    def close(self) -> None:
        """Save what must outlive the node."""
