"""The high-gain extended Kalman filters, with a fixed and with an adaptive gain.

Where they depart from the paper of Boizot, Busvelle and Gauthier, in its symbols:

- Any sensors may come at any times. A chain's powers of θ are shifted as far as its couplings need.
- For θ δt < μ we take θ ω δt ≤ 1, or ≤ π with an adaptive gain. Here δt is the sensor's mean period, and
  ω = (q/r)^(1/2k) is the bandwidth of a chain of k at θ = 1.
- The setting `theta` is 2θ₁, so both observers have the same highest gain.
- The two terms of (19) are solved exactly in turn, so Lemma 7 holds at any period. Q_θ takes θ's mean over a step.
- Each term of the innovation is divided by its sensor's variance. Where θ ω d δt passes 2, it is also divided by
  (θ ω d δt / 2)^(2k), since an undisturbed prediction over the window drifts as much.
- A correction that would near a singularity of z(x), or cross a state's bound, stays an EKF step.
- θ S⁻¹ is published as the covariance: that of the Kalman filter with this gain and the sensor's true noise.
"""

from observer_nodes.observers.high_gain import adaptive, fixed

OBSERVERS = {"adaptive_gain": adaptive.OBSERVER, "high_gain": fixed.OBSERVER}
