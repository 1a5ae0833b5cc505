"""What can be wrong with a channel, and the sentence that says so."""

from collections.abc import Sequence
from enum import IntEnum


class Fault(IntEnum):
    """Each is one bit of a channel's entry in an estimate's `faults`."""

    SILENT = 1  # and no other sensor sees what it saw
    ABSENT = 2  # silent for long, but others see the same, or it has never spoken
    FROZEN = 4
    CONTRADICTED = 8  # and no other sensor can say who is right
    SET_ASIDE = 16
    JUMPED = 32
    CORRELATED = 64
    CLOCK = 128


HARMLESS = Fault.ABSENT | Fault.CORRELATED  # these leave the status `tracking`

_SENTENCES = {
    Fault.SILENT: "{name} fell silent, and the estimate went on without it. Check its driver and its topic.",
    Fault.ABSENT: "{name} has long been silent, or has never spoken, and the estimate does without it. "
    "Check its driver, its topic and its range.",
    Fault.FROZEN: "{name} is frozen: a value never changes, although its noise or the other readings say that it "
    "should. Check its driver, or leave out a value that is only a placeholder, such as an IMU's orientation.",
    Fault.CONTRADICTED: "{name} keeps disagreeing with the estimate{basis}, and nothing else can say which is "
    "right. Look for {disturbance}, a bias, a wrong parameter, or too small a {key}.std or process_noise.",
    Fault.SET_ASIDE: "{name} is set aside: it contradicts other sensors that see the same states. It is taken back "
    "when it agrees. Check its mounting or surveyed position, its calibration and {key}.time_offset.",
    Fault.JUMPED: "{name} jumped while the other channels went on as before, and the estimate has followed it. "
    "Either the state has jumped, or the sensor now has a bias.",
    Fault.CORRELATED: "{name} has errors that last from sample to sample, and so do not average out. "
    "To make the estimate more accurate, describe them with {key}.drift, which the command tune can fit.",
    Fault.CLOCK: "{name} has stamps that are out of step with the other channels'{others}. One of the clocks is "
    "wrong, or it is delayed. Mend the clock or set its time_offset, or for a delay raise estimator.rewind_window "
    "and estimator.history.",
}


def faults_in(bits: int) -> list[Fault]:
    return [fault for fault in Fault if bits & fault]


def describe_fault(
    fault: Fault,
    channel: str,
    inputs: Sequence[str],
    sensors: Sequence[str],
    members: Sequence[str] = (),
    has_wheels: bool = False,
) -> str:
    """Return a sentence that names the channel, those of its `members` that have the fault, and the likely fix."""
    others = ", ".join(f"'{name}'" for name in (*inputs, *sensors) if name != channel)
    kind = "input" if channel in inputs else "sensor"
    which = f" (source{'s' * (len(members) > 1)} {', '.join(members)})" if members else ""
    return _SENTENCES[fault].format(
        name=f"The {kind} '{channel}'{which}",
        key=f"{kind}s.{channel}",
        basis=f", which also rests on {others}" if others else "",
        disturbance="wheel slip or another disturbance" if has_wheels else "a disturbance that the model lacks",
        others=f" ({others})" if others else "",
    )
