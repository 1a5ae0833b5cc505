"""Recordings: bags and CSV files in, estimates out.

`open_log` gives a `Log`, and a `SampleStream` takes it through the bindings to arrays for `Estimator.add_batch`.
"""

from observer_nodes.logs.log import Log, Topic
from observer_nodes.logs.opening import open_log
from observer_nodes.logs.samples import Samples, SampleStream

__all__ = ["Log", "SampleStream", "Samples", "Topic", "open_log"]
