"""Random-looking numbers without a generator's state, so that a rewind or a replay draws the same ones."""

from observer_nodes.compiler.link import inline


@inline
def uniform(counter: int) -> float:
    """Return a number in [−1, 1) that depends on `counter` alone. Products wrap at 64 bits."""
    for _ in range(3):
        counter = (counter + 1) * 6364136223846793005
        counter ^= (counter >> 32) & 0xFFFFFFFF
    return counter / 2.0**63
