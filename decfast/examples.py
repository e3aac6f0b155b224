"""Ready-made problems."""

from decfast._pattern import blocks
from decfast._problem import Problem

__all__ = ["paper"]


def paper() -> Problem:
    """The example of Li, Sun and Zhang: two controllers, each with two inputs and two of the four states.

    The paper runs it for 51 steps (N = 50). Its P(0) = 2 I is the terminal weight here.
    """
    return Problem(
        A=[[1.1, 0, 0.1, 0], [0.1, 1.1, 0, 1], [0, 0, 1, 0.1], [0, 0.3, 0, 1.2]],
        B=[[1, 1, 0, 2], [0, 1, 0, 0], [0, 0, 2, 0], [0, 1, 0, 1]],
        Q=1,
        R=0.5,
        structure=blocks([2, 2], [2, 2]),
        x0=[5, 3, 2, 3],
        terminal=2,
    )
