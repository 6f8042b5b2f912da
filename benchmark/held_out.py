"""Every method on real readings: learn from three quarters, and predict each sensor in the rest."""

import numpy as np
from common import fit, print_table, real_data

from pl_consensus.estimation.options import METHODS
from pl_consensus.model.family import Array, keyed
from pl_consensus.model.gaussian import Gaussian
from pl_consensus.model.network import Network


def held_out(network: Network, rows: Array, method: str) -> tuple[float, bool]:
    """The RMSE over all sensors, and whether the estimate is a valid distribution."""
    cut = 3 * len(rows) // 4
    values = keyed(
        {e.parameter: e.value for e in fit("gaussian", network, rows[:cut], method=method)}
    )
    errors = []
    for name in network.sensors:
        hood = network.neighbourhood(name)
        test = rows[cut:, [network.sensors.index(member) for member in hood.members]]
        errors.append(Gaussian(hood).predict(values, test).mean - test[:, 0])
    return float(np.sqrt(np.mean(np.square(errors)))), Gaussian.is_distribution(values)


def main() -> None:
    table = {method: [f"`{method}`"] for method in METHODS}
    for name in ("wind/speed.csv", "intel/temperature.csv"):
        found = {method: held_out(*real_data(name), method) for method in METHODS}
        for method, (rmse, valid) in found.items():
            table[method] += [
                f"{rmse:.3f}",
                f"{rmse / found['mle'][0]:.3f}",
                "yes" if valid else "no",
            ]
    print_table(
        ["method", "wind RMSE", "÷ MLE", "valid", "intel RMSE", "÷ MLE", "valid"], table.values()
    )


if __name__ == "__main__":
    main()
