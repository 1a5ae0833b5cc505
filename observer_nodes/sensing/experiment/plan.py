"""The record that the planner's kernels work on.

A plan is LEGS legs. Each has a duration, and a level for every control, toward which that moves at its rate. The
last leg lasts to the horizon. Durations are free, so one plan can hold a pulse, a resonant swing and a long
straight.
"""

import numpy as np

from observer_nodes.compiler.link import constant
from observer_nodes.numerics.records import Sizes, record
from observer_nodes.sensing.experiment.fences import FENCES
from observer_nodes.sensing.goal import MOST_TARGETS

LEGS = 10
MOST_STEPS = 200  # of one rollout
MOST_TRIALS = 160
DRAWS = 9  # random numbers for one trial
PLACES = 48  # in which a target that is out of view is looked for
PAST = 32  # commands that one call can catch up with
CONTROLS: int = constant(lambda sizes: sizes["U"] + 3)
VALUES: int = constant(lambda sizes: sizes["N"] + sizes["U"] + 2 + 3 * sizes["SENSORS"])  # of a `Scene`


def layout(sizes: Sizes) -> np.dtype:
    n, sensors, controls = sizes.states, sizes.sensors, sizes.inputs + 3
    return record(
        model=sizes.model,
        span=sizes.span,
        given=(float, sensors, sizes.given),
        weight=(float, sensors, sizes.outputs),  # R⁻¹ of a second's samples; 0 leaves a sensor out
        # As in `Controls`
        low=(float, controls),
        high=(float, controls),
        rate=(float, controls),
        safe=(float, controls),
        now=(float, controls),
        free=(int, controls),
        free_count=int,
        top_speed=float,  # 0 without a vehicle
        curvature=float,
        # As in `Timing`
        period=float,
        horizon=float,
        stage=float,
        first_step=float,
        reaction=float,
        # As in `Scene`
        values=(float, n + sizes.inputs + 2 + 3 * sensors),
        eye=(int, 3),
        heading=int,
        seen=(int, sensors, 3),
        reach=(float, sensors),
        half_angle=(float, sensors),
        facing=(float, sensors),
        # What the plant must keep to. Each `spare` is the part of a margin that is not from the covariance.
        keep_low=(float, n),
        keep_high=(float, n),
        keep_spare=(float, n),
        fences=FENCES,
        spare=float,
        braking=float,  # the way to a stop over the squared speed
        targets=(int, MOST_TARGETS, 3),
        standoffs=(float, MOST_TARGETS),
        most_doubt=(float, MOST_TARGETS),  # the most that a target's uncertainty adds to its stand-off
        # What is wanted
        is_resting=int,  # only to come near the safe values
        scales=(float, n),  # one over the deviation that is asked of each state, or 0
        subject=(int, n),
        floors=(float, MOST_TARGETS + 1),  # for each subject, 1 if it has an accuracy
        subjects=int,
        looker=int,  # the sensor that is to get `places` in view; the first is also steered for from afar
        places=(float, PLACES, 3),
        chances=(float, PLACES),
        place_count=int,
        # The belief, and the commands that have acted since
        t=float,
        x=(float, n),
        P=(float, n, n),
        spread=(float, n, n),  # the covariance of the margins: P, unless no readings will correct the plan
        has_rivals=int,
        offset=(float, n),  # of a rival
        rival_gap=(float, 2, sensors, sizes.outputs),  # between the rivals' readings and the estimate's, now
        past=(float, PAST, 1 + sizes.inputs),  # a duration, then u
        past_count=int,
        is_offline=int,  # then the past brings the readings that are expected
        Phi=(float, n, n),  # of the last step
        # The search and its result
        draws=(float, MOST_TRIALS, DRAWS),
        budget=int,  # of `model.evaluations`; 0 only catches up
        durations=(float, LEGS),
        levels=(float, LEGS, controls),
        penalty=float,  # the part of the cost that is for intrusions
        intrusion=float,  # the deepest into a margin: 0 at its edge, and 1 at the limit itself
        path=(float, MOST_STEPS, 5),  # time, x, y, z and heading
        path_count=int,
    )
