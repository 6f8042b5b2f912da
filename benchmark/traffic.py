"""Error against the bytes that the consensus costs, once 5,000 readings have been shared.

The sensors' own state machines run in lock-step, and each message counts at its serialised size
once for each neighbour that gets it. Usage: traffic.py OUT.png
"""

import sys
from collections import defaultdict

from common import print_table  # isort: skip

import numpy as np
from matplotlib.figure import Figure
from rclpy.serialization import serialize_message

from pl_consensus.consensus.analysis.trials import Trial
from pl_consensus.consensus.options import DISTRIBUTED, Options
from pl_consensus.model.estimates import squared_error
from pl_consensus.model.family import keyed
from pl_consensus.model.ising import Ising
from pl_consensus.protocol.messages import PeerMessage, Readings, SharedScores
from pl_consensus.protocol.sensor import Sensor
from pl_consensus.protocol.setup import Setup
from pl_consensus.ros.nodes.convert import to_ros

SAMPLES, SEEDS, ROUNDS = 5000, range(1000, 1010), 14
VARIANTS = {method: Options(method=method) for method in DISTRIBUTED}
VARIANTS["admm (paper)"] = Options(admm_variant="paper")


def curve(trial: Trial, options: Options) -> list[tuple[float, float]]:
    """Kilobytes for each sensor, and the error, after each exchange."""
    names, truth = trial.network.sensors, keyed(trial.truth)
    rows = Ising.sampler(names, truth)(SAMPLES, np.random.default_rng(trial.seed)).astype(float)
    sensors = {n: Sensor(Setup(trial.network.neighbourhood(n), options=options), 1) for n in names}
    sent = 0

    def exchange(outboxes: dict[str, list[object]], now: float) -> dict[str, list[object]]:
        nonlocal sent
        answers = defaultdict(list)
        for name, outbox in outboxes.items():
            for message in (m for m in outbox if isinstance(m, PeerMessage)):
                only = isinstance(message, SharedScores)
                receivers = [message.receiver] if only else sensors[name].peers
                if not isinstance(message, Readings):
                    sent += len(serialize_message(to_ros(message))) * len(receivers)
                for receiver in receivers:
                    answers[receiver] += sensors[receiver].receive(name, message, now)
        return answers

    for slots in np.array_split(np.arange(SAMPLES), 10):
        end, columns = int(slots[-1]), zip(sensors.items(), rows[slots].T, strict=True)
        exchange({n: s.feed(slots, x, end, 0, last=end == SAMPLES - 1) for (n, s), x in columns}, 0)
    points, outboxes = [], {}
    for number in range(1, ROUNDS + 1):
        if not any(outboxes.values()):
            outboxes = {name: sensor.tick(number / 10) for name, sensor in sensors.items()}
        outboxes = exchange(outboxes, number / 10)
        beliefs = {p: e for s in sensors.values() for p, e in s.agreement.estimates().items()}
        points.append((sent / len(names) / 1000, squared_error(beliefs.values(), truth)))
    return points


def main() -> None:
    figure, table = Figure((9.2, 3.9), constrained_layout=True), defaultdict(list)
    for axes, graph in zip(figure.subplots(1, 2), ("scale-free:100", "euclidean:100"), strict=True):
        for (label, options), marker in zip(VARIANTS.items(), "sv^D.x.", strict=True):
            points = np.mean([curve(Trial(graph, seed), options) for seed in SEEDS], axis=0)
            shown = points if options.method == "admm" else points[-1:]
            axes.plot(*shown.T, marker=marker, label=label, lw=1)
            table[label] += [f"{points[-1, 0]:.3g}", f"{points[-1, 1]:.3f}"]
        axes.set(
            xscale="log", title=graph, xlabel="kB for each sensor", ylabel="mean squared error"
        )
        axes.grid(alpha=0.25)
    axes.legend(fontsize=8)
    figure.savefig(sys.argv[1], dpi=110, metadata={"Software": None})
    header = ["method", "scale-free kB", "error", "Euclidean kB", "error"]
    print_table(header, ([label, *cells] for label, cells in table.items()))


if __name__ == "__main__":
    main()
