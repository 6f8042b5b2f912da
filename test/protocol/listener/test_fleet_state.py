"""The fleet as a listener has it."""

from pl_consensus.model.estimates import Estimate
from pl_consensus.model.network import Parameter
from pl_consensus.model.status import Status
from pl_consensus.protocol.listener.fleet_state import FleetState
from pl_consensus.protocol.messages import Combined, Sender

FIELD = Parameter("field", ("a",))


def belief(boot, sequence, value):
    return Combined(Sender("a", boot, sequence), [Estimate(FIELD, value, 0.1, 100, Status.OK)])


def test_a_late_message_is_passed_over_unless_its_sender_has_restarted():
    fleet = FleetState(["a"], timeout=10)
    fleet.hear("a", belief(boot=1, sequence=5, value=0.5), now=0)
    fleet.hear("a", belief(boot=1, sequence=4, value=0.4), now=1)
    assert fleet.estimates([FIELD], now=1)[0].value == 0.5
    fleet.hear("a", belief(boot=2, sequence=1, value=0.1), now=2)
    assert fleet.estimates([FIELD], now=2)[0].value == 0.1
