"""Assemble the estimator's kernel for one problem and one observer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from observer_nodes import observers
from observer_nodes.compiler import link
from observer_nodes.compiler.early import start_kernel
from observer_nodes.errors import SettingsError
from observer_nodes.estimator.configuration import configure
from observer_nodes.estimator.estimate import Legend
from observer_nodes.estimator.members import landmark_names
from observer_nodes.estimator.memory import lay_out
from observer_nodes.estimator.timeline import run
from observer_nodes.numerics.records import allocate
from observer_nodes.problem import Problem

MAX_MEMORY = 2**30


class Program:
    """Everything that follows from the settings, short of compiling. Making one validates them."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.prior = problem.prior
        self.observer_name, self.observer, self.observer_settings = observers.choose(problem.settings)
        self.build = build = self.observer.fit(self.observer_name, problem, self.observer_settings)
        if (size := build.state.itemsize * problem.settings.estimator.history) > MAX_MEMORY:
            raise SettingsError(
                f"estimator.history = {problem.settings.estimator.history} needs {size >> 20} MiB with this "
                f"observer, and the limit is {MAX_MEMORY >> 20}. Shorten it, or the observer's window."
            )
        self.layout = lay_out(problem, build)
        self.configuration = configure(problem, build, self.layout)
        description = problem.description
        self.legend = Legend(
            record=self.layout.estimate,
            states=description.state_names,
            inputs=tuple(signal.name for signal in description.inputs),
            sensors=tuple(sensor.name for sensor in description.sensors),
            sensor_sizes=tuple(sensor.size for sensor in description.sensors),
            extras=build.extras,
            has_covariance=build.has_covariance,
            rotations=tuple(description.rotations),
            directions=description.directions,
            input_sizes=tuple(signal.size for signal in description.inputs),
            landmarks=landmark_names(problem),
            has_wheels=description.has_wheels,
            outputs=tuple(description.outputs),
            has_pose=description.has_pose,
        )
        kernels = {"predict": build.predict, "correct": build.correct, "report": build.report}
        kernels |= {name: hook for name in ("widen", "reconsider", "revisit") if (hook := getattr(build, name))}
        self._bindings = {**problem.bindings, **build.bindings, **self.layout.bindings, **kernels}
        for name, value in self.layout.bindings.items():
            if not np.array_equal(build.bindings.get(name, value), value):
                raise SettingsError(
                    f"The observer '{self.observer_name}' binds {name}, which the estimator's own kernels use. "
                    "Give the observer's constant another name."
                )

    def compile(self) -> Callable[[Any, Any, Any, Any], int]:
        """Return `timeline.run` as machine code."""
        return start_kernel(*self.kernel)

    @property
    def kernel(self) -> tuple[Callable[..., Any], link.Bindings, list[Any], str]:
        """What the compiler needs to know of `timeline.run`."""
        layout = self.layout
        examples = [allocate(kind) for kind in (layout.memory, layout.message, layout.estimate, layout.entry)]
        label = f"observer '{self.observer_name}' for model '{self.problem.description.name}'"
        return run, self._bindings, examples, label

    def has_same_code(self, other: "Program") -> bool:
        same_kernels = link.fingerprint(run, self._bindings) == link.fingerprint(run, other._bindings)
        return same_kernels and self.layout.memory == other.layout.memory
