"""What the nodes have in common: declared parameters, lean endpoints and a forgiving clock."""

from __future__ import annotations

import importlib
import math
import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.qos_overriding_options import QoSOverridingOptions
from std_srvs.srv import Trigger

from pl_consensus.errors import InputError
from pl_consensus.limits import MAX_SENSORS
from pl_consensus.ros.nodes.convert import from_ros
from pl_consensus.ros.nodes.sharing import Listener, SharedEndpoints
from pl_consensus.ros.process import NodePlan
from pl_consensus.ros.topics import Topic
from pl_consensus.settings.declaration import Setting

try:
    from rclpy.event_handler import PublisherEventCallbacks, SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import PublisherEventCallbacks, SubscriptionEventCallbacks

_TICKS_FORGIVEN = 4


def _qos(topic: Topic) -> Any:
    """A new profile each time, since rclpy writes a user's overrides into it."""
    durability = DurabilityPolicy.TRANSIENT_LOCAL if topic.latched else DurabilityPolicy.VOLATILE
    return QoSProfile(depth=topic.depth, durability=durability)


def message_type(name: str) -> Any:
    """The class of `package/msg/Type`."""
    match = re.fullmatch(r"(\w+)/msg/(\w+)", name)
    try:
        return getattr(importlib.import_module(f"{match[1]}.msg"), match[2])  # type: ignore[index]
    except (ImportError, AttributeError, TypeError):
        raise InputError(
            f"the message type {name} is not installed: source its workspace"
        ) from None


class FleetNode(Node):
    """A node made from a `NodePlan`, whose parameters the user's own overrides still beat."""

    def __init__(self, plan: NodePlan, shared: SharedEndpoints | None = None) -> None:
        lean = [Parameter("start_type_description_service", value=False)]
        self._settings: dict[str, Setting] = {}
        super().__init__(
            plan.kind,
            namespace=plan.namespace or None,
            enable_rosout=plan.services,
            start_parameter_services=plan.services,
            parameter_overrides=[] if plan.services else lean,
        )
        self.plan, self._shared = plan, None if plan.services else shared
        if self._shared:
            # rclpy gives every node one, and has no switch for that.
            own: Any = vars(self)["_parameter_event_publisher"]
            self._parameter_event_publisher = self._shared.publisher(
                "parameter_events", lambda: own
            )
            if self._parameter_event_publisher is not own:
                self.destroy_publisher(own)
        #: The parameters that the plan or the user has set.
        self.given = frozenset([*plan.parameters, *self._parameter_overrides])
        #: Set when the node has ended the run.
        self.exit_code: int | None = None
        self._uptime, self._ticked, self._longest_step = 0.0, time.monotonic(), 0.0

    def declare(self, settings: Mapping[str, Setting]) -> dict[str, Any]:
        """Declare parameters, and return their checked values."""
        values = {}
        self._settings |= settings
        for name, setting in settings.items():
            default = self.plan.parameters.get(name, setting.default)
            override = self._parameter_overrides.get(name)
            try:
                values[name] = setting.parse(default if override is None else override.value)
            except InputError as error:
                raise InputError(f"{self.get_fully_qualified_name()}: {name} {error}") from None
            value = list(values[name]) or [""] if isinstance(values[name], tuple) else values[name]
            self.declare_parameter(name, value, _descriptor(setting), ignore_override=True)
        return values

    def set_parameters_atomically(self, parameter_list: list[Any]) -> Any:
        """Setting a fixed parameter to the value that it has succeeds, so that a dump loads."""
        return super().set_parameters_atomically([p for p in parameter_list if self._changes(p)])

    def _changes(self, change: Any) -> bool:
        if not self.has_parameter(change.name) or change.type_ == Parameter.Type.NOT_SET:
            return True
        setting, values = self._settings.get(change.name), (change, self.get_parameter(change.name))
        try:
            return len({repr(setting.parse(v.value) if setting else v.value) for v in values}) > 1
        except InputError:
            return True

    def publisher(self, topic: Topic, name: str = "") -> Any:
        """A publisher, whose QoS the usual `qos_overrides` parameters can change."""
        callbacks = PublisherEventCallbacks(use_default_callbacks=False)
        kind, qos = message_type(topic.type), _qos(topic)
        return self.create_publisher(
            kind, name or topic.name, qos, event_callbacks=callbacks, **self._overrides()
        )

    def common_publisher(self, topic: Topic) -> Any:
        """A publisher on a topic that all nodes have in common."""
        if not self._shared:
            return self.publisher(topic)
        deep = topic._replace(depth=MAX_SENSORS)
        return self._shared.publisher(topic.name, partial(self.publisher, deep))

    def listen(
        self, topic: Topic, name: str, listener: Listener, on_mismatch: Listener | None = None
    ) -> None:
        """Hear a topic of the protocol, in its form. Call it before the node spins."""
        if self._shared:
            subscribe = partial(self.subscription, topic, name=name)
            self._shared.listen(self.resolve_topic_name(name), subscribe, listener)
        else:
            self.subscription(topic, lambda said: listener(from_ros(said)), name, on_mismatch)

    def subscription(
        self,
        topic: Topic,
        callback: Callable[[Any], None],
        name: str = "",
        on_mismatch: Callable[[Any], None] | None = None,
        *,
        qos: Any = None,
    ) -> Any:
        """A subscription. `on_mismatch` hears of a publisher with an incompatible QoS."""
        name = name or topic.name
        callbacks = SubscriptionEventCallbacks(
            incompatible_qos=on_mismatch, use_default_callbacks=False
        )
        # Declaring the overrides fixes the QoS for good, which one of the caller's own must not be.
        fixed = qos is None or self.overrides_qos(self.resolve_topic_name(name))
        return self.create_subscription(
            message_type(topic.type),
            name,
            callback,
            qos or _qos(topic),
            event_callbacks=callbacks,
            **(self._overrides() if fixed else {}),
        )

    def trigger(self, name: str, act: Callable[[], tuple[bool, str]]) -> None:
        """A `std_srvs/Trigger` service, unless the plan does without services."""

        def serve(_: Any, response: Any) -> Any:
            response.success, response.message = act()
            return response

        if self.plan.services:
            self.create_service(Trigger, name, serve)

    def overrides_qos(self, topic: str) -> bool:
        """Whether the user has set the QoS of a subscription to `topic`."""
        prefix = f"qos_overrides.{topic}.subscription."
        return any(name.startswith(prefix) for name in self._parameter_overrides)

    def _overrides(self) -> dict[str, Any]:
        if not self.plan.services:
            return {}
        return {"qos_overriding_options": QoSOverridingOptions.with_default_policies()}

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """Start a timer on the steady clock: simulated time may stand still."""
        self._longest_step = min(self._longest_step or math.inf, max(1.0, _TICKS_FORGIVEN * period))

        def tick() -> None:
            self._uptime, self._ticked = self.now(), time.monotonic()
            callback()

        self.create_timer(period, tick, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def now(self) -> float:
        """Seconds that the node has been running, less any time that its process was stalled.

        A node that could not listen must not conclude that the others said nothing.
        """
        return self._uptime + min(time.monotonic() - self._ticked, self._longest_step)

    def close(self) -> None:
        """Save what must outlive the node."""


def _descriptor(setting: Setting) -> Any:
    # Dynamic typing lets `penalty:=1` through, and `Setting.parse` does the checking.
    descriptor = ParameterDescriptor(
        description=setting.description,
        additional_constraints=" | ".join(setting.choices),
        read_only=not setting.live,
        dynamic_typing=True,
    )
    low, high = setting.limits
    if math.isfinite(low) and isinstance(setting.default, float):
        descriptor.floating_point_range = [
            FloatingPointRange(from_value=float(low), to_value=float(high))
        ]
    elif math.isfinite(low):
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    return descriptor
