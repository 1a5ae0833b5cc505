"""Settings of a simulated scenario."""

from dataclasses import dataclass

from observer_nodes.settings.declare import REQUIRED, setting


@dataclass(frozen=True)
class SimulatedSensor:
    rate: float = setting(0.0, "Samples a second. 0 is `simulation.rate`.", unit="Hz", low=0, high=1e5)
    noise: float = setting(1.0, "The true noise as a multiple of the sensor's `std`.", low=0)
    resolution: float = setting(0.0, "Round readings to multiples of this, as an encoder does.", low=0)
    outliers: float = setting(0.0, "The fraction of samples that are gross errors.", low=0, high=1)
    outlier_size: float = setting(100.0, "Standard deviation of a gross error, in `std`s.", low=0)
    dropouts: float = setting(0.0, "The fraction of samples that never arrive.", low=0, high=1)
    delay: float = setting(0.0, "Time from a sample's stamp to its arrival.", unit="s", low=0, high=1e3)
    given: tuple[float, ...] = setting((), "Values of the message's other fields that the measurement reads.")


@dataclass(frozen=True)
class Jump:
    time: float = setting(REQUIRED, "When the true state jumps.", unit="s", low=0)
    by: dict[str, float] = setting(dict, "What is added to each named state.")


@dataclass(frozen=True)
class InjectedFault:
    channel: str = setting(REQUIRED, "The input or sensor that has the fault.")
    kind: str = setting(
        REQUIRED,
        "`silent` sends nothing, `frozen` repeats its last reading, `biased` adds `size` to the reading, "
        "`scaled` multiplies it by `size`, and `shifted` adds `size` seconds to the stamp.",
        choices=("silent", "frozen", "biased", "scaled", "shifted"),
    )
    start: float = setting(0.0, "When it begins.", unit="s", low=0, high=1e7)
    duration: float = setting(1e7, "How long it lasts.", unit="s", above=0, high=1e7)
    size: tuple[float, ...] = setting(
        (), "One number, or for a bias or a scale one for each value.", low=-1e9, high=1e9
    )


@dataclass(frozen=True)
class SimulationSettings:
    duration: float = setting(30.0, "Length of a run.", unit="s", above=0, high=1e7)
    rate: float = setting(100.0, "Steps a second; inputs are published at each.", unit="Hz", low=1e-6, high=1e5)
    truth: dict[str, float] = setting(dict, "The true initial state by name. By default the model's own.")
    truth_std: dict[str, float] = setting(dict, "Its spread from run to run, by name.", low=0)
    truth_range: dict[str, float] = setting(dict, "Add a uniform draw within ± this, by name.", low=0)
    truth_radius: float = setting(0.0, "Add a uniform draw from this ball to the scored states.", low=0)
    guess_radius: float = setting(0.0, "The same, for the observer's initial guess.", low=0)
    process_noise: float = setting(1.0, "The true process noise as a multiple of the model's.", low=0)
    inputs: dict[str, tuple[str, ...]] = setting(
        dict,
        "For each input, formulas in `t`, such as `2 + sin(3 * t) * (t < 5)`. "
        "For one that a planner steers, they give only its start.",
    )
    vehicle: str = setting(
        "lag",
        "What the planner steers. `lag` follows setpoints with `vehicle_lag`. `quadrotor` is RotorPy's, with its "
        "drag and its controller, and needs the extra `physics` and a `rate` of 100 or more.",
        choices=("lag", "quadrotor"),
    )
    wind: tuple[float, ...] = setting(
        (), "The steady wind on the quadrotor, or on a `sensing.vehicle`: x, y and z.", unit="m/s", low=-50, high=50
    )
    gusts: float = setting(
        0.0,
        "The amplitude of its gusts along x and along y. Along z it is a third of that. Their periods are drawn "
        "from 3 to 12 s.",
        unit="m/s",
        low=0,
        high=50,
    )
    vehicle_lag: float = setting(
        0.0,
        "Time constant with which the vehicle `lag` follows its setpoints or twists.",
        unit="s",
        low=0,
        high=1e3,
    )
    sensors: dict[str, SimulatedSensor] = setting(dict, "How each sensor behaves.")
    jumps: dict[str, Jump] = setting(dict, "Sudden changes of the true state, such as a load step.")
    faults: dict[str, InjectedFault] = setting(dict, "Faults of the channels, each under a name of your choice.")
    parameters: dict[str, float] = setting(dict, "The true parameters, where they differ from the observer's.")
    scored: tuple[str, ...] = setting(
        (), "The states whose error counts. By default the position, or all states if there is none."
    )
    tolerance: float = setting(
        0.5, "A run converges when its error stays below this for the last tenth or longer.", above=0
    )
    seed: int = setting(0, "The simulator node's random seed. `simulate` takes `--seed` instead.", low=0)
    real_time_factor: float = setting(
        1.0, "The simulator node's speed. Other than 1 needs `use_sim_time`.", above=0, high=1000
    )
