"""The 2G+D observer of Wang, Ortega and Bobtsov, Observability is Sufficient for the Design of Globally
Exponentially Convergent State Observers for State-affine Nonlinear Systems.

It turns the state into a constant, x = ξ + Φ θ, and solves for θ once the data determine it. So it needs no guess,
and no excitation after that. The initial guess is ξ(0), and Φ(0) holds `initial_std`, which makes θ a pure number.
Without `normalise` it is the paper's identity.
`observers.gpebo.state_affine` rewrites the model, and `observers.gpebo.kernels` has the steps.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from observer_nodes.compiler.link import Array, Record, Scoped, load_source
from observer_nodes.numerics import flow
from observer_nodes.numerics.records import record
from observer_nodes.observers.base import Build, Observer, start_gaussian
from observer_nodes.observers.gpebo import kernels
from observer_nodes.observers.gpebo.lifted import reading_record
from observer_nodes.observers.gpebo.regression import fit_record
from observer_nodes.problem import Prior, Problem
from observer_nodes.settings.declare import setting

_DRAWS = 200  # from the initial guess, to find the spread of the lifted state
_LEAST_SPREAD = 0.05  # of a lifted state's own: the ties between them hold only near the guess, which may be wrong


@dataclass(frozen=True)
class GpeboSettings:
    gradient_gain: float = setting(
        100.0,
        "The gain γ_g of the first stage for one sample, with states in `initial_std` and readings in `std`.",
        low=1e-9,
        high=1e9,
    )
    mixing_gain: float = setting(
        20.0, "The gain γ: the error decays at the rate γ Δ².", unit="1/s", above=0, high=1e12, tunable=True
    )
    normalise: bool = setting(
        True,
        "Scale the first stage's steps as least squares does. False gives the paper's own form, with Φ(0) = I "
        "and so with states in their own units.",
    )
    min_delta: float = setting(
        0.99,
        "The status is initialising until Δ reaches this. With the default gain, the data alone then know "
        "the state better than `initial_std`.",
        above=0,
        high=1,
        tunable=True,
    )


def build(problem: Problem, settings: GpeboSettings) -> Build:
    form = problem.derive("observer_nodes.observers.gpebo.state_affine:state_affine")
    facts, sizes, functions = form.facts, problem.sizes, load_source(form.source)
    n, values = len(facts["functions"]), sizes.sensors * sizes.outputs
    lifted = dataclasses.replace(
        sizes, states=n, inputs=sizes.inputs + values, parameters=sizes.parameters + 2 * sizes.states + values
    )
    plain, model = problem.model_values(), np.zeros((), lifted.model)
    model["parameters"][: sizes.parameters] = plain["parameters"]
    for name in {*(model.dtype.names or ())} - {"parameters", "is_bounded", "low", "high"}:  # ξ has no bounds
        model[name] = plain[name]
    scope = {
        "transition": flow.transition,  # unless the lifted model has a closed form of its own
        **functions,
        "N": n,
        "U": lifted.inputs,
        "STATES": sizes.states,
        "GIVEN": sizes.given + sizes.outputs,
        "IS_LIFTED": facts["lifted"],
        "IS_SQUARED": np.array(facts["squared"]),
        "IS_HELD": np.array(facts["held"]),
    }

    def lift(x: Array) -> Array:
        z = np.zeros(n)
        functions["lift"](x, model["parameters"], z, np.zeros((n, sizes.states)))
        return z

    def start(state: Record, prior: Prior) -> None:
        start_gaussian(state, prior)
        state["xi"] = lift(prior.mean)
        root = np.linalg.cholesky(prior.covariance).astype(float)
        if not settings.normalise:
            root = np.eye(n)
        elif facts["lifted"]:
            root = _lifted_root(lift, prior.mean, root)
        state["Phi"] = state["scale"] = root

    return Build(
        state=record(
            xi=(float, n),
            Phi=(float, n, n),
            scale=(float, n, n),  # Φ(0)
            wander=(float, n, n),
            fit=fit_record(n),
            x=(float, sizes.states),
            P=(float, sizes.states, sizes.states),
            readings=(reading_record(), values),
            surprise=(float, sizes.sensors),  # the running fraction of samples that the fit did not expect
            agreed=int,  # samples since the last of those
            waited=float,  # seconds since θ̂ last moved
            has_begun=int,
            is_determined=int,
            is_folded=int,  # whether θ̂ has been folded into ξ, which leaves Φ = 0
            resets=int,
        ),
        tuning={
            "model": model,
            "bounded": plain,
            "span": np.zeros((), lifted.span),
            "max_variance": np.full(n, 1e200),
            "gradient_gain": settings.gradient_gain,
            "mixing_gain": settings.mixing_gain,
            "normalise": int(settings.normalise),
            "min_delta": settings.min_delta,
        },
        predict=Scoped(kernels.predict, scope),
        correct=Scoped(kernels.correct, scope),
        report=Scoped(kernels.report, scope),
        start=start,
        extras=("delta",),
        notes=(f"The model is affine in {', '.join(facts['functions'])}.", *_held_notes(problem, facts["held"])),
    )


def _lifted_root(lift: Callable[[Array], Array], mean: Array, root: Array) -> Array:
    """Return a square root of the lifted state's spread. A Jacobian would miss what is redundant in it."""
    draws = np.random.RandomState(0).standard_normal((_DRAWS, len(mean)))  # a stream that NumPy has frozen
    deviations = (np.array([lift(mean + root @ draw) for draw in draws]) - lift(mean)) / np.sqrt(_DRAWS)
    floor = _LEAST_SPREAD * np.diag(np.linalg.norm(deviations, axis=0))
    return np.linalg.qr(np.vstack([deviations, floor]))[1].T


def _held_notes(problem: Problem, held: list[bool]) -> list[str]:
    rows = np.reshape(held, (problem.sizes.sensors, -1))
    names = [f"'{sensor.name}'" for sensor, row in zip(problem.description.sensors, rows, strict=True) if row.any()]
    return [f"Its dynamics take the readings of {', '.join(names)}, which must come often."] * bool(names)


OBSERVER = Observer(
    "2G+D observer: needs no guess, and excitation only once. For state-affine models, and ranges by lifting.",
    GpeboSettings,
    build,
)
