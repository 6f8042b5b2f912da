"""The library's estimator, in scikit-learn's manner. It needs neither ROS nor scikit-learn."""

from __future__ import annotations

import importlib
import inspect
import sys
import warnings
from typing import Any

import numpy as np

from pl_consensus.consensus.graph.learning import LEARN, learn_graph, sampled
from pl_consensus.consensus.options import Options
from pl_consensus.errors import InputError
from pl_consensus.fleet.table_fit import CentralFit, network_watchdog
from pl_consensus.formats.arrays import ArrayReader
from pl_consensus.formats.groups import Groups
from pl_consensus.formats.settings.fleet_file import load_config
from pl_consensus.model.estimates import Estimate
from pl_consensus.model.family import Array, Family
from pl_consensus.model.status import Status
from pl_consensus.signals.switches import SwitchReadings
from pl_consensus.watchdog.events import Event, Span, TableEvents, event_of
from pl_consensus.watchdog.prediction.local_model import SavedModel, local_models
from pl_consensus.watchdog.verdicts import FAULT_NAMES
from pl_consensus.watchdog.watchdog import Watchdog


def _not_fitted() -> InputError:
    """Also scikit-learn's error for that, if the caller uses scikit-learn."""
    theirs = getattr(sys.modules.get("sklearn.exceptions"), "NotFittedError", AttributeError)
    return type("NotFittedError", (InputError, theirs), {})(
        "this Consensus is not fitted yet: call fit first"
    )


class Consensus:
    """Learns how sensors depend on their neighbours, as a fleet would on the same rows.

    Args:
        graph: a networkx graph, a list of edges or larger tuples, a generator such as
            `"grid:4x4"`, `"learn"`, or None to join every pair. A data frame's columns are found by
            name. An array's columns are the nodes 0, 1, ... or, for other names, the graph's order.
        model: `"ising"`, `"gaussian"`, `"dynamic"`, or a subclass of `Family`.
        method: any method of `pl-consensus fit`.
        penalty: strength of the prior. 0 is the paper's estimator.
        half_life: rows until a reading counts half. 0: never.
        threshold: Ising: a reading above it is +1. One number, or one for each sensor. Without it
            readings must be 0/1, -1/+1 or boolean.
        drop_outliers: both Gaussian families: treat a gross outlier as missing.
        skip_suspects: learn and predict without suspect readings. `"auto"`: with `dynamic` alone.
        sensitivity: divides the learnt thresholds of the alarms.
        within: a graph whose edges alone a learnt graph may use.

    Every method that takes rows also takes `groups`, a label for each row. The rows with one label
    are one recording, and no step in time is taken from one recording to another.

    Attributes:
        sensors_: the sensors' names as text, in the order of the predictions' columns.
        edges_: the graph that was used, as tuples of those names.
        estimates_: the rows of `estimates.csv`, as `Estimate` tuples.
        n_samples_seen_, n_features_in_: the rows so far, and the columns of the first data.
        feature_names_in_: the names of those columns, if they had any.
    """

    #: That of the recording which was learnt last.
    _label: object

    def __init__(
        self,
        graph: Any = None,
        *,
        model: str | type[Family] = "ising",
        method: str = Options.method,
        penalty: float = Options.penalty,
        half_life: float = Options.half_life,
        threshold: Any = None,
        drop_outliers: bool = Options.drop_outliers,
        skip_suspects: bool | str = Options.skip_suspects,
        sensitivity: float = Options.sensitivity,
        within: Any = None,
    ) -> None:
        self.graph = graph
        self.model = model
        self.method = method
        self.penalty = penalty
        self.half_life = half_life
        self.threshold = threshold
        self.drop_outliers = drop_outliers
        self.skip_suspects = skip_suspects
        self.sensitivity = sensitivity
        self.within = within

    def fit(self, X: Any, y: None = None, groups: Any = None) -> Consensus:
        """Learn afresh from rows (n, sensors) in order of time. NaN is a missing reading."""
        vars(self).pop("_central", None)
        self.partial_fit(X, groups=groups)
        self._estimate()
        return self

    def partial_fit(self, X: Any, y: None = None, groups: Any = None) -> Consensus:
        """Learn from further rows. The result is that of `fit` on all the rows so far.

        Rows without `groups`, or with the label that was learnt last, go on with that recording.
        """
        if hasattr(self, "_central"):
            measured, rows = self._reader.read(X)
        else:
            measured, rows = self._begin(X, groups)
        recordings = Groups(groups, len(rows))
        if self._family.binary:
            self._switches.add(measured, rows)
        for label, part in zip(recordings.labels, recordings.split(rows), strict=True):
            if label is not None and label != self._label:
                if self._central.rows:
                    self._central.interrupt()
                self._label = label
            self._central.add(part)
        self.n_samples_seen_ = self._central.rows
        self._estimates: list[Estimate] = []
        self._watchdogs: dict[bool, Watchdog] = {}
        # Where suspects are skipped, the estimates cost a pass over the latest rows. A stream of
        # small pieces pays for that only when it asks.
        if not self._skips_suspects:
            self._estimate()
        return self

    @property
    def estimates_(self) -> list[Estimate]:
        """The rows of `estimates.csv`."""
        if not hasattr(self, "_central"):
            raise _not_fitted()
        self._estimate()
        return self._estimates

    def _estimate(self) -> None:
        if self._estimates:
            return
        self._estimates += self._central.estimates()
        if any(estimate.status is Status.NOT_CONVERGED for estimate in self._estimates):
            warnings.warn("some estimates did not converge: see their status", stacklevel=3)
        values = {estimate.parameter: estimate.value for estimate in self._estimates}
        if not self._family.is_distribution(values):
            warnings.warn("the precision matrix is not positive definite", stacklevel=3)

    def _begin(self, X: Any, groups: Any) -> tuple[Array, Array]:
        """Set up for the first data, and return them as measured and as the family models them."""
        settings = {k: v for k, v in self.get_params().items() if hasattr(Options, k)}
        if isinstance(self.model, type):
            config = load_config(None, settings)
            self._family = self.model
        else:
            config = load_config(None, {**settings, "model": self.model})
            self._family = config.family
        learns_graph = isinstance(self.graph, str) and self.graph == LEARN
        is_bounded = self.within is not None
        if is_bounded and not learns_graph:
            raise InputError("within bounds a graph that is learnt: give graph='learn'")

        graph = self.within if is_bounded else self.graph
        self._reader = ArrayReader(graph, X, self._family, self.threshold)
        measured, rows = self._reader.read(X)
        network = self._reader.network
        recordings = Groups(groups, len(rows))
        if learns_graph:
            sample, breaks = sampled(([part] for part in recordings.split(rows)), *rows.shape)
            within = network if is_bounded else None
            network = learn_graph(network.sensors, np.asarray(sample, float), within, breaks)
            self._reader.network = network

        self.n_features_in_ = self._reader.width
        vars(self).pop("feature_names_in_", None)
        if self._reader.names:
            self.feature_names_in_ = np.array(self._reader.names, object)
        self.sensors_ = network.sensors
        self.edges_ = list(network.terms)
        self._central: CentralFit = CentralFit(self._family, network, config.options())
        self._switches = SwitchReadings(len(network.sensors))
        self._label = None
        return measured, rows

    def _rows(self, X: Any) -> Array:
        if not hasattr(self, "_central"):
            raise _not_fitted()
        return self._reader.rows(X)

    def _watchdog(self, *, baselines: bool) -> Watchdog:
        """One that has seen no row. It is made on first use, as `baselines` take long to learn."""
        if baselines not in self._watchdogs:
            network = self._reader.network
            contexts = self._central.contexts(baselines=baselines)
            learnt = SavedModel({}, contexts).baselines
            watchdog = network_watchdog(self._family, network, self._central.options, learnt)
            watchdog.use_models([local_models(self._family, network, self.estimates_, contexts)])
            self._watchdogs[baselines] = watchdog
        watchdog = self._watchdogs[baselines]
        watchdog.restart()
        watchdog.muted = False
        return watchdog

    @property
    def _skips_suspects(self) -> bool:
        return self._central.options.skips(self._family)

    def _gap_watchdog(self) -> Watchdog:
        """Numbers need the baselines for the range of their history, and switches only to judge."""
        watchdog = self._watchdog(baselines=self._skips_suspects or not self._family.binary)
        watchdog.muted = not self._skips_suspects
        return watchdog

    def predict(self, X: Any, *, return_std: bool = False, groups: Any = None) -> Any:
        """Each sensor's mean given the others' readings, (n, sensors), and if asked the spread.

        Any reading may be NaN. `dynamic` also uses the earlier rows of `X`, and no later ones. A
        data frame gives data frames. An Ising mean m stands for a chance (1 + m) / 2 of +1.
        """
        rows = self._rows(X)
        recordings = Groups(groups, len(rows))
        forecasts = [self._gap_watchdog().judge(part).forecast for part in recordings.split(rows)]
        mean = self._reader.like(X, recordings.join(each.mean for each in forecasts))
        if not return_std:
            return mean
        return mean, self._reader.like(X, recordings.join(each.spread for each in forecasts))

    def transform(self, X: Any, groups: Any = None) -> Any:
        """The sensors' readings with each gap filled. `dynamic` uses the rows before and after.

        A switch gets its likelier state, in the data's coding. A sensor that `fit` never saw
        stays NaN.
        """
        rows = self._rows(X)
        recordings = Groups(groups, len(rows))
        filled = recordings.join(map(self._filled, recordings.split(rows)))
        if self._family.binary:
            filled = self._switches.of(filled)
        measured = self._reader.measured(X)
        filled = self._reader.like(X, np.where(np.isnan(measured), filled, measured))
        if self._wants_frames and isinstance(filled, np.ndarray):
            return importlib.import_module("pandas").DataFrame(filled, columns=self.sensors_)
        return filled

    def _filled(self, rows: Array) -> Array:
        """One recording's rows, with their gaps filled, and suspects if those are skipped."""
        watchdog = self._gap_watchdog()
        sound = np.where(watchdog.detect(rows).alarms.suspect, np.nan, rows)
        return np.concatenate(list(watchdog.fill([sound])))

    def set_output(self, *, transform: str | None = None) -> Consensus:
        """With `"pandas"`, `transform` gives a data frame for an array too."""
        if transform not in (None, "default", "pandas"):
            raise InputError(f"transform must be default or pandas, not {transform!r}")
        if transform:
            # Under this name, scikit-learn's `clone` keeps it.
            self._sklearn_output_config = {"transform": transform}
        return self

    @property
    def _wants_frames(self) -> bool:
        return vars(self).get("_sklearn_output_config") == {"transform": "pandas"}

    def fit_transform(self, X: Any, y: None = None, groups: Any = None) -> Any:
        """`fit`, and then `transform`."""
        return self.fit(X, groups=groups).transform(X, groups)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of `transform`'s columns."""
        return np.array(self.sensors_, object)

    def score(self, X: Any, y: None = None, groups: Any = None) -> float:
        """The mean log-likelihood of a reading given its neighbours'. Higher is better."""
        rows = self._rows(X)
        recordings = Groups(groups, len(rows))
        parts = recordings.split(rows)
        forecasts = (self._watchdog(baselines=False).judge(part).forecast for part in parts)
        return float(np.nanmean(recordings.join(each.log_likelihood for each in forecasts)))

    def alarms(self, X: Any, groups: Any = None) -> tuple[Any, Any]:
        """The columns `alarm` and `fault` of `predictions.csv`, each (n, sensors).

        The rows must be in order of time. The thresholds come from the rows that were fitted.
        """
        rows = self._rows(X)
        recordings = Groups(groups, len(rows))
        parts = recordings.split(rows)
        found = [self._watchdog(baselines=True).detect(part).alarms for part in parts]
        levels = recordings.join(alarms.level for alarms in found)
        faults = recordings.join(alarms.fault for alarms in found)
        kinds = np.array(FAULT_NAMES, object)[faults]
        return self._reader.like(X, levels), self._reader.like(X, kinds)

    def events(self, X: Any, groups: Any = None) -> list[Event]:
        """The lines of `events.csv`. `start` and `end` are a frame's labels, or else indices.

        Rows are counted in all of `X`, also with `groups`.
        """
        rows = self._rows(X)
        labels = X.index if hasattr(X, "iloc") else range(len(rows))
        events = []
        for places in Groups(groups, len(rows)).split(np.arange(len(rows))):
            for span in self._spans(rows[places]):
                in_all = span._replace(first=int(places[span.first]), last=int(places[span.last]))
                events.append(event_of(in_all, lambda row: row + 1, labels.__getitem__))
        return sorted(events, key=lambda event: (event.first_row, event.sensor))

    def _spans(self, rows: Array) -> list[Span]:
        """The events of one recording."""
        events = TableEvents(self.sensors_)
        events.add(self._watchdog(baselines=True).judge(rows))
        return events.book.spans()

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in inspect.signature(type(self)).parameters}

    def set_params(self, **params: Any) -> Consensus:
        """Change the constructor's arguments, for the next `fit`."""
        if unknown := params.keys() - self.get_params().keys():
            raise InputError(f"Consensus has no parameter {min(unknown)!r}")
        vars(self).update(params)
        return self

    def __sklearn_tags__(self) -> Any:
        """Lets scikit-learn's model selection use this class. Only scikit-learn calls it."""
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        inputs = InputTags(allow_nan=True)
        return Tags(None, TargetTags(required=False), TransformerTags(), input_tags=inputs)

    def __repr__(self) -> str:
        return f"Consensus(model={self.model!r}, method={self.method!r}, penalty={self.penalty!r})"
