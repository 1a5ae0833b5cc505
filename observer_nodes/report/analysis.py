"""What `check` says of observability: the rank test, the Gramians and the papers' bounds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from observer_nodes.analysis import bounds
from observer_nodes.analysis.box import read_box
from observer_nodes.analysis.directions import spell_direction
from observer_nodes.analysis.gramians import eigenvalue_range, gramians, time_constant
from observer_nodes.analysis.linearisation import Linearisation, held_inputs
from observer_nodes.analysis.rank import rank_test
from observer_nodes.compiler.link import Array
from observer_nodes.problem import Problem
from observer_nodes.simulation.formulas import formula
from observer_nodes.simulation.loop import Loop
from observer_nodes.simulation.world import scored_states

_LONGEST_WINDOW = 5  # time constants. Over more, a stable mode's share of a Gramian drowns the others.
_MOST_UNKNOWNS = 12  # states and parameters. The test takes as many derivatives, and higher ones drown in rounding.
_MOST_STEPS = 2000  # of the scenario


@dataclass(frozen=True)
class Path:
    """A motion to linearise along."""

    state: dict[str, float]
    duration: float
    inputs: Callable[[float], Array]
    words: str


def describe_rank(problem: Problem) -> Iterator[str]:
    size, moving = problem.sizes.states, rank_test(problem)
    if moving.blind:
        yield f"Rank {moving.rank} of {size}. No sensor sees {_spell_blind(moving.blind)}."
        yield "In those directions the estimate rests on `initial` and the dynamics alone."
    else:
        yield f"Rank {size} of {size}: every state is locally observable, from {_derivatives(moving.derivatives)}."
    varying = [name for name, signal in problem.settings.inputs.items() if not signal.is_constant]
    varying += [f"the fields of {sensor.name}" for sensor in problem.description.sensors if sensor.given_fields]
    if varying and (still := rank_test(problem, moving=False)).rank < moving.rank:
        names = [name for name in problem.description.state_names if any(blind[name] for blind in still.blind)]
        yield (
            f"It takes motion. With {', '.join(varying)} constant the rank is {still.rank}, "
            f"and {', '.join(names)} cannot all be seen."
        )


def describe_parameters(problem: Problem) -> Iterator[str]:
    """Which changes of the parameters no log can show, whatever the starting state."""
    names = problem.own_parameters
    if problem.sizes.states + len(names) > _MOST_UNKNOWNS:
        yield f"There are {len(names)}, which is too many to test here. `identify` names what a log leaves open."
        return
    twin = problem.with_parameters_as_states(names)
    found = rank_test(twin)
    if blind := [change for change in found.blind if any(change[name] for name in names)]:
        yield f"Near the initial guess, no log shows a change of {_spell_blind(blind)}."
        yield "`identify` leaves each such combination as it is. Fix one parameter of each, and fit the rest."
    else:
        yield f"A log with varied inputs can determine all of {', '.join(names)}. `identify` fits them."


def _spell_blind(blind: Sequence[Mapping[str, float]]) -> str:
    """A blind direction has no component by chance, so each counts, however small its unit makes it."""
    return "; ".join(spell_direction(each, {name: abs(w) or 1.0 for name, w in each.items()}) for each in blind)


def _derivatives(count: int) -> str:
    return f"the readings and their derivatives to order {count}" if count else "the readings at one instant"


def nominal_path(problem: Problem, has_scenario: bool) -> Path:
    """Return the start of the scenario without its random draws, or else the initial guess with held inputs."""
    scenario, description, held = problem.settings.simulation, problem.description, held_inputs(problem)
    x = problem.prior.mean
    if has_scenario:
        x = problem.by_state(scenario.truth, "simulation.truth", [state.initial for state in description.states])
    F = np.nan_to_num(Linearisation(problem).dynamics(0.0, x, held)[1])
    duration = min(problem.settings.estimator.excitation_window or 1.0, _LONGEST_WINDOW * time_constant(F))
    state = dict(zip(description.state_names, x.tolist(), strict=True))
    if not has_scenario:
        blank = ", and 0 for other fields of a message" * any(s.given_fields for s in description.sensors)
        return Path(state, duration, lambda t: held, f"from the initial guess, with constant inputs{blank}")

    duration = min(duration, _MOST_STEPS / scenario.rate)
    courses = {
        signal.offset + index: formula(text, f"simulation.inputs.{signal.name}")
        for signal in description.inputs
        for index, text in enumerate(scenario.inputs.get(signal.name, ()))
    }
    if problem.settings.sensing:
        courses.update(_flown(problem, duration))

    def inputs(t: float) -> Array:
        return np.array([courses[index](t) if index in courses else value for index, value in enumerate(held)])

    return Path(state, duration, inputs, "of the scenario")


def _flown(problem: Problem, duration: float) -> dict[int, Callable[[float], float]]:
    """Return the course of each input under the planner, by its place in u."""
    calm = problem.settings.updated({"simulation": {"truth_radius": 0, "guess_radius": 0}})
    loop = Loop(problem.retuned(calm), seed=0)
    times, places = [0.0], [loop.world.inputs.copy()]
    while times[-1] < duration:
        loop.step()
        times.append(loop.world.stamp * 1e-9)
        places.append(loop.world.inputs.copy())

    def course(values: Array) -> Callable[[float], float]:
        return lambda t: float(np.interp(t, times, values))

    return {index: course(values) for index, values in enumerate(np.transpose(places))}


def choose_region(problem: Problem, ranges: Mapping[str, Sequence[float]], path: Path) -> tuple[Array, bool, str]:
    """Return the box for the constants, whether only the ball in it counts, and the same in words.

    A scenario that draws the whole state from a ball has its estimates in the larger one of equation (15).
    """
    description, radius = problem.description, problem.settings.simulation.truth_radius * (1 + 2 * bounds.MARGIN)
    names = description.state_names
    ball = radius > 0 and len(scored_states(problem)) == len(names) and not ranges.keys() & set(names)
    course = np.array([path.inputs(t) for t in np.linspace(0, path.duration, 50)])
    seen = {s.name: course[:, s.offset : s.offset + s.size] for s in description.inputs}
    chosen = {
        **{name: (u.min(), u.max()) for name, u in seen.items() if np.ptp(u, axis=0).any()},
        **{name: (x - radius, x + radius) for name, x in path.state.items() if ball},
        **ranges,
    }
    box = read_box(problem, chosen, "--box ")
    places = {} if ball else dict(zip(names, box, strict=False))
    places.update({s.name: box[len(names) + s.offset :][: s.size] for s in description.inputs})
    words = [f"{name} {np.min(rows):.3g} to {np.max(rows):.3g}" for name, rows in places.items()]
    return box, ball, ", ".join([f"the states within {radius:.3g}"] * ball + words)


def describe_bounds(
    problem: Problem, path: Path, region: tuple[Array, bool, str], rates: Array, forgetting_rate: float
) -> Iterator[str]:
    found = gramians(problem, path.duration, rates, path.state, path.inputs)
    hertz = ", ".join(dict.fromkeys(f"{rate:g}" for rate in rates))
    yield f"Eigenvalues of the Gramians over {path.duration:.3g} s {path.words}, at {hertz} Hz:"
    for name, gramian in vars(found).items():
        yield f"  {name:16} {_span(eigenvalue_range(gramian))}"
    weakest = np.linalg.eigh(found.determinability)[1][:, 0].tolist()
    yield f"  Least determined: {spell_direction(dict(zip(problem.description.directions, weakest, strict=True)))}."
    safe, printed = (_span(bounds.covariance_bounds(found, as_printed)) for as_printed in (False, True))
    yield f"  If every window is like it, the EKF's covariance stays in {safe}. Lemma 3 as printed gives {printed}."

    box, ball, words = region
    constants = bounds.sample_constants(problem, box, ball)
    yield f"Sampled estimates, which can fall short, over {words} (--box):"
    yield "  " + ", ".join(
        f"{name} = {getattr(constants, name):.3g}" for name in ("c_f", "c_h", "kappa_f", "kappa_h")
    )
    yield (
        f"  The Kalman-like filter's proof wants a forgetting rate above 2 c_f = {2 * constants.c_f:.3g} and "
        f"above {bounds.sufficient_forgetting_rate(problem, constants, rates):.3g} (19a). Far less can do."
    )
    if forgetting_rate:
        alpha = eigenvalue_range(found.determinability)[0]
        information = bounds.information_bounds(problem, constants, rates, forgetting_rate, alpha, path.duration)
        yield f"  At {forgetting_rate:g}, that filter's information stays in {_span(information)} (Lemma 1)."


def _span(limits: tuple[float, float]) -> str:
    return f"[{limits[0]:.3g}, {limits[1]:.3g}]"
