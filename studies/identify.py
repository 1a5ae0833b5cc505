"""`identify` on real plants, and how often its deviations cover the truth on simulated ones."""

from dataclasses import dataclass

import numpy as np
import sympy as sp
from scipy.signal import cont2discrete

from observer_nodes import Model, identify, load_settings
from studies.data import DATA, is_there
from studies.scoring import gauss_markov

PERIOD, STD = 0.05, 0.02
EMPS = {"m": 95.1089, "fv": 203.5034, "fc": 20.3935, "off": -3.1648}  # the authors'


@dataclass(frozen=True)
class Spring:
    """A mass on a spring, under a controller if the spring repels it. It is simulated exactly, by SciPy."""

    stiffness: float = 4.0
    damping: float = 0.8
    gain: float = -1.5
    noise: float = 0.0  # the density of a random force
    lasting: float = 0.0  # samples for which the sensor's error lasts

    def model(self) -> Model:
        """Its constants are twice too large or half too small, and the gain has the wrong sign."""
        model = Model("spring")
        x, v = model.state("x"), model.state("v", noise=self.noise)
        stiffness, damping = (
            model.parameter("stiffness", 2 * self.stiffness),
            model.parameter("damping", self.damping / 2),
        )
        model.dynamics({x: v, v: model.parameter("gain", 1.0) * model.input("force") - stiffness * x - damping * v})
        model.measurement("place", x)
        return model

    @property
    def settings(self) -> dict:
        return {"inputs.force.fields": ["force"], "sensors.place": {"fields": ["place"], "std": STD}}

    def log(self, seed: int, count: int = 1500) -> dict[str, np.ndarray]:
        random, substeps = np.random.default_rng(seed), 10
        plant = (
            np.array([[0, 1], [-self.stiffness, -self.damping]]),
            np.array([[0], [1.0]]),
            np.eye(2),
            np.zeros((2, 1)),
        )
        A, B = cont2discrete(plant, PERIOD / substeps)[:2]
        forces, state, places = np.repeat(random.normal(size=count), 12)[:count], random.normal(size=2) / 2, []
        errors = STD * (gauss_markov(random, (count,), self.lasting) if self.lasting else random.normal(size=count))
        for index, kicks in enumerate(
            random.normal(size=(count, substeps)) * self.noise / np.sqrt(PERIOD / substeps)
        ):
            places.append(state[0] + errors[index])
            forces[index] -= (self.stiffness < 0) * (3 * -self.stiffness * places[-1] + 3 * state[1]) / self.gain
            for kick in kicks:
                state = A @ state + B[:, 0] * (self.gain * forces[index] + kick)
        return {"time_s": PERIOD * np.arange(count), "force": forces, "place": np.array(places)}

    def scores(self, seed: int) -> list[float]:
        """Return each constant's error in its stated deviations."""
        found = identify(self.settings, self.log(seed), model=self.model())["parameters"]
        return [(each["value"] - getattr(self, name)) / each["std"] for name, each in found.items()]


SPRINGS = {
    "white noise": Spring(),
    "errors that last 20 samples": Spring(lasting=20),
    "a random force": Spring(noise=0.1),
    "both": Spring(noise=0.03, lasting=20),
    "unstable, under a controller": Spring(stiffness=-4.0, noise=0.05),
}


def emps_without_load() -> Model:
    """Its constants are twice the authors'."""
    model = Model("emps")
    q, v = model.state("position", std=0.2), model.state("velocity", std=0.2, noise=1e-3)
    m, fv, fc, off = (model.parameter(name, 2 * value) for name, value in EMPS.items())
    model.dynamics({q: v, v: (model.input("force") - fv * v - fc * sp.tanh(v / 0.002) - off) / m})
    model.measurement("position", q)
    return model


def emps() -> dict[str, dict[str, float]]:
    return identify(DATA / "emps" / "first.yaml", DATA / "emps" / "plain", model=emps_without_load())["parameters"]


def held_out(plant: str, file: str, fitted: str, changes: dict | None = None) -> dict:
    others = sorted(
        path for path in (DATA / plant).iterdir() if path.is_dir() and path.name not in (fitted, "__pycache__")
    )
    return identify(load_settings(DATA / plant / file, changes), DATA / plant / fitted, hold_out=others)


def gain(found: dict) -> str:
    errors = (*found["free_run_rmse_before"].values(), *found["free_run_rmse"].values())
    return " → ".join("lost" if error is None else f"{error:.3g}" for error in errors)


def real_plants() -> None:
    print("| plant | fitted on | free run on the others: before → after | from constants 30 % too large |")
    print("|---" * 4 + "|")
    for plant, file in (("tanks", "first.yaml"), ("battery", "first.yaml"), ("arm", "both_encoders.yaml")):
        for run in sorted({path.parent.name for path in (DATA / plant).glob("*/*.csv")} - {"test"}):
            found = held_out(plant, file, run)
            larger = {f"parameters.{name}": 1.3 * each["before"] for name, each in found["parameters"].items()}
            print(f"| {plant} | {run} | {gain(found)} | {gain(held_out(plant, file, run, larger))} |", flush=True)
    if is_there("emps"):
        print("\n| EMPS | the authors' | found | off by |\n" + "|---" * 4 + "|")
        for name, found in emps().items():
            value, theirs = found["value"], EMPS[name]
            print(f"| `{name}` | {theirs:.4g} | {value:.4g} ± {found['std']:.2g} | {value / theirs - 1:.1%} |")


def coverage(seeds: range) -> None:
    print("\n| spring | within two deviations: stiffness | damping | gain |\n" + "|---" * 4 + "|")
    for name, spring in SPRINGS.items():
        shares = np.mean(np.abs([spring.scores(seed) for seed in seeds]) <= 2, axis=0)
        print(f"| {name} |", *(f"{share:.1%} |" for share in shares), flush=True)


if __name__ == "__main__":
    real_plants()
    coverage(range(200))
