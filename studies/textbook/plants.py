"""The plants. An unstable one runs under a controller that knows its true state."""

import sympy as sp
from sympy import Max, cos, exp, sin, sqrt

from studies.textbook.plant import TIME as t
from studies.textbook.plant import Plant, State


def _symbols(names: str) -> tuple[sp.Symbol, ...]:
    return sp.symbols(names, real=True)


def reactor() -> Plant:
    """An exothermic stirred tank. The concentration, from the temperature in kelvin."""
    reactant, kelvin, coolant = _symbols("reactant kelvin coolant")
    reaction = 7.2e10 * exp(-8750 / kelvin) * reactant
    heating = 350 - kelvin + 209.2 * reaction + 2.092 * (coolant - kelvin)
    states = {reactant: State(1 - reactant - reaction, 0.5, 0.25, 0.01, 0), kelvin: State(heating, 330, 10, 0.1)}
    return Plant(states, {kelvin: 0.1}, {coolant: 296 + 3 * sin(t)}, 100, 10)


def tanks() -> Plant:
    """One tank drains into another. The upper level, from the lower."""
    upper, lower, pump = _symbols("upper lower pump")
    between, out = (sqrt(Max(level, 1e-6)) / 2 for level in (upper, lower))
    states = {upper: State(pump - between, 1, 0.45, 1e-3, 0), lower: State(between - out, 1, 0.45, 1e-3, 0)}
    return Plant(states, {lower: 0.005}, {pump: 0.5 + 0.15 * sin(0.3 * t)}, 20, 40)


def lorenz() -> Plant:
    """The chaotic convection model, from its first state."""
    a, b, c = _symbols("a b c")
    states = {
        a: State(10 * (b - a), 0, 10, 0.01),
        b: State(28 * a - b - a * c, 0, 12, 0.01),
        c: State(a * b - 8 * c / 3, 25, 10, 0.01),
    }
    return Plant(states, {a: 0.1}, {}, 200, 10)


def duffing() -> Plant:
    """A forced spring with two wells. The speed, from the position."""
    place, speed, force = _symbols("place speed force")
    states = {place: State(speed, 0, 1, 0), speed: State(force + place - place**3 - speed / 4, 0, 1, 0.01)}
    return Plant(states, {place: 0.01}, {force: 0.4 * cos(t)}, 100, 20)


def synchronous_motor() -> Plant:
    """A permanent-magnet motor in the rotor's frame. Speed and load, from both currents."""
    direct, quadrature, speed, load, volts = _symbols("direct quadrature speed load volts")
    states = {
        direct: State(3 * speed * quadrature - 100 * direct, 0, 2, 0.01),
        quadrature: State(100 * (volts - quadrature) - 3 * speed * (direct + 10), 0, 2, 0.01),
        speed: State(225 * quadrature - 500 * load - speed / 2, 0, 50, 0.1),
        load: State(0, 0, 0.3, 0.01),
    }
    return Plant(states, {direct: 0.02, quadrature: 0.02}, {volts: 20 + 5 * sin(6 * t)}, 2000, 1)


def bioreactor() -> Plant:
    """A chemostat with Monod growth, sampled every two minutes for two days. The substrate, from the biomass."""
    biomass, substrate, dilution = _symbols("biomass substrate dilution")
    growth = 0.4 * substrate / (2 + substrate) * biomass
    states = {
        biomass: State((growth - dilution * biomass) / 3600, 3, 1, 5e-5, 0),
        substrate: State((dilution * (10 - substrate) - 2 * growth) / 3600, 2, 1, 1e-4, 0),
    }
    return Plant(states, {biomass: 0.01}, {dilution: 0.2 + 0.05 * sin(t / 10_000)}, 1 / 120, 172_800)


def levitation() -> Plant:
    """A steel ball under an electromagnet. Its speed and the coil's current, from the gap."""
    gap, speed, current, volts = _symbols("gap speed current volts")
    fall = 9.81 * (1 - (0.02 * current / gap) ** 2)
    states = {
        gap: State(speed, 0.02, 0.002, 0, 0.005),
        speed: State(fall, 0, 0.05, 0.002),
        current: State(10 * volts - 100 * current, 1, 0.1, 0.002, 0),
    }
    wanted = 0.02 + 0.002 * sin(10 * t)
    return Plant(states, {gap: 1e-5}, {volts: 500 * gap + 1500 * (gap - wanted) + 45 * speed}, 2000, 1)


def ball_and_beam() -> Plant:
    """A ball rolls on a tilting beam. Both speeds, from the ball's place and the tilt."""
    ball, roll, tilt, turn, drive = _symbols("ball roll tilt turn drive")
    states = {
        ball: State(roll, 0, 0.2, 0),
        roll: State(5 * (ball * turn**2 - 9.81 * sin(tilt)) / 7, 0, 0.2, 0.005),
        tilt: State(turn, 0, 0.1, 0),
        turn: State(drive, 0, 0.3, 0.01),
    }
    law = (16 * (ball - 0.3 * sin(t)) + 32 * roll) / 7 - 24 * tilt - 8 * turn
    return Plant(states, {ball: 0.001, tilt: 0.001}, {drive: law}, 100, 10)


def induction_motor() -> Plant:
    """In the stator's frame, at 25 Hz. The rotor's flux and the load, from the currents and the speed."""
    i_a, i_b, flux_a, flux_b, speed, load, u_a, u_b = _symbols("i_a i_b flux_a flux_b speed load u_a u_b")
    pull_a, pull_b = 8 * flux_a + 2 * speed * flux_b, 8 * flux_b - 2 * speed * flux_a
    states = {
        i_a: State(45 * pull_a - 150 * i_a + 48 * u_a, 0, 5, 0.05),
        i_b: State(45 * pull_b - 150 * i_b + 48 * u_b, 0, 5, 0.05),
        flux_a: State(1.6 * i_a - pull_a, 0, 0.5, 0.002),
        flux_b: State(1.6 * i_b - pull_b, 0, 0.5, 0.002),
        speed: State(95 * (flux_a * i_b - flux_b * i_a) - 33 * load, 60, 20, 0.1),
        load: State(0, 3, 2, 0.1),
    }
    supply = {u_a: 130 * cos(157 * t), u_b: 130 * sin(157 * t)}
    return Plant(states, {i_a: 0.05, i_b: 0.05, speed: 0.05}, supply, 2000, 1)


def predator_prey() -> Plant:
    """Lotka and Volterra's populations. The predators, from the prey."""
    prey, predators = _symbols("prey predators")
    states = {
        prey: State(prey * (1 - predators / 10), 40, 12, 0.05, 0),
        predators: State(predators * (prey / 50 - 0.8), 10, 3, 0.02, 0),
    }
    return Plant(states, {prey: 0.2}, {}, 20, 40)


def van_der_pol() -> Plant:
    """The relaxation oscillator. The speed, from the position."""
    place, speed = _symbols("place speed")
    states = {place: State(speed, 0, 1.5, 0), speed: State(2 * (1 - place**2) * speed - place, 0, 2, 0.01)}
    return Plant(states, {place: 0.01}, {}, 100, 20)


def servo() -> Plant:
    """A linear DC motor. Speed and load, from the shaft's angle."""
    shaft, speed, load, volts = _symbols("shaft speed load volts")
    states = {
        shaft: State(speed, 0, 1, 0),
        speed: State(100 * volts - 10 * speed - 2000 * load, 0, 30, 0.1),
        load: State(0, 0, 0.05, 0.001),
    }
    return Plant(states, {shaft: 0.001}, {volts: 4 * sin(5 * t)}, 500, 3)


PLANTS = {
    make.__name__: make
    for make in (
        *(reactor, tanks, lorenz, duffing, synchronous_motor, bioreactor),
        *(levitation, ball_and_beam, induction_motor, predator_prey, van_der_pol, servo),
    )
}
