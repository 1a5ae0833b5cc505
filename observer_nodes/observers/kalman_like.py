"""The extended Kalman-like filter of Bernard, Mimmo and Marconi, equations (7) and (8).

Its information matrix obeys the linear equation  S' = −λS − Fᵀ S − S F + Hᵀ R⁻¹ H: it forgets at the rate
λ and has no process noise. A sample of variance σ² stands for the intensity R = σ² δt over its period δt,
so it adds Hᵀ H / σ² to S. We carry P = S⁻¹, as in (8). That is the EKF with Q = 0, whose kernels serve.
"""

from dataclasses import dataclass

from observer_nodes.observers import ekf
from observer_nodes.observers.base import Build, Observer
from observer_nodes.problem import Problem
from observer_nodes.settings.declare import setting


@dataclass(frozen=True)
class KalmanLikeSettings(ekf.EkfSettings):
    forgetting_rate: float = setting(
        1.0,
        "The rate λ at which old information fades. Keep it well below the sample rate.",
        unit="1/s",
        above=0,
        tunable=True,
    )


def build(problem: Problem, settings: KalmanLikeSettings) -> Build:
    return ekf.build(problem, settings, noise_scale=0.0)


OBSERVERS = {
    "kalman_like": Observer(
        "Kalman-like filter: one gain to tune, and a basin of attraction that grows with excitation.",
        KalmanLikeSettings,
        build,
        takes_rotations=True,
    )
}
