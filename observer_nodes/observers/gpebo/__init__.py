"""The 2G+D observer, and the rewriting of a model into its class.

Where it departs from the paper of Wang, Ortega and Bobtsov, in its symbols:

- θ̂_g and Ω take the same implicit step at each sample, which contracts for any gain and period. The paper's γ_g is
  `gradient_gain` / (σ² δt), where σ is the noise of the reading, or of its square. (16c) is solved exactly.
- A sample's values are whitened and taken in turn. A and b take the last reading, carried on along its slope.
- D takes a ridge, whose effect on θ̂ is removed wherever D has rank. So a Δ below about 10⁻⁹ stands for 0.
- With `normalise`, Φ(0) holds `initial_std`, the steps are scaled as in least squares, θ̂_g is reported until θ̂
  takes over, and the noise of readings in A and b counts as process noise.
- Process noise acts through an output injection. When Φ has grown 1000-fold, or Φ or Ω has died out, θ̂ is folded
  into ξ. From then on the injection carries the estimate, and Δ keeps its last value.
- A sample beyond the gate is rejected, and one beyond the 99.9 % bound is weighted down.
- The published state is the one nearest to the lifted estimate, in the metric of its covariance.
"""

from observer_nodes.observers.gpebo import observer

OBSERVERS = {"gpebo": observer.OBSERVER}
