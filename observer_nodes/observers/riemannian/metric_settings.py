"""The settings that choose a Riemannian metric. `riemannian` and `reduced_order` share them."""

from dataclasses import dataclass

from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class ImmersionSettings:
    order: int = setting(
        0, "How many derivatives of the outputs to use, from the 0th. 0 finds it from the model.", low=0, high=8
    )
    lipschitz: float = setting(
        0.0,
        "The bound 1/ν on how the next derivative varies with those, for the paper's design. "
        "0 tests the metric over `box` instead.",
        low=0,
        high=1e9,
        tunable=True,
    )


@dataclass(frozen=True)
class TableSettings:
    file: str = setting("", "The file that `observer-nodes design` wrote.")
    equation: str = setting(
        "lyapunov",
        "`lyapunov` forgets at `forgetting_rate`, `riccati` by `noise`, and `gramian` all before `horizon`.",
        choices=("lyapunov", "riccati", "gramian"),
    )
    grid: dict[str, tuple[float, ...]] = setting(
        dict, "[low, high, points] for each state, or for each of the model's table coordinates."
    )
    horizon: float = setting(
        0.0, "How far back to follow each solution. 0 goes on until the metric settles.", unit="s", low=0, high=1e6
    )
    noise: dict[str, float] = setting(
        dict, "The diagonal of the Riccati equation's Q by state name. The default is 1.", above=0, high=1e12
    )
    interpolation: str = setting(
        "linear", "How to read between grid points.", choices=("linear", "nearest"), tunable=True
    )


@dataclass(frozen=True)
class MetricSettings:
    metric: str = setting(
        "auto",
        "The name of one of the model's metrics, `lagrangian`, `immersion` or `table`. `auto` takes the first "
        "that there is of these: the table's file, the model's own, its Lagrangian, the immersion.",
    )
    forgetting_rate: float = setting(
        0.0,
        "The rate λ at which the metric forgets, which sets the bandwidth. 0 is what the sensors' `std` allows "
        "for `lagrangian` and `immersion`, and 5 for other metrics.",
        unit="1/s",
        low=0,
        high=1e9,
        tunable=True,
    )
    box: dict[str, tuple[float, ...]] = setting(
        dict,
        "[low, high] by the name of a state or an input: where `check` tests the metric, and where the immersion "
        "must hold. By default an angle is free, and other states are within 2 `std` of the model's `initial`.",
    )
    immersion: ImmersionSettings = setting(ImmersionSettings, "The metric `immersion`.")

    @property
    def given_rate(self) -> float:
        """λ for a metric that the package knows too little about to choose one."""
        return self.forgetting_rate or 5.0
