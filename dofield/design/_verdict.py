"""Stopping a solver as soon as it is clear whether a width meets the tolerance.

Both solvers add cuts in rounds, and each round gives a higher lower bound on the error. The last
rounds change only its last digits, which matter for no width but the one that a search returns.
"""

import math


class Verdict:
    """Watches the lower bounds of one solution.

    A bound above `tol` proves that the width fails. With `guessing`, bounds that level off below
    it are taken to mean that the width passes, which a full solution must then confirm.
    """

    def __init__(self, tol: float, guessing: bool) -> None:
        self.tol = tol
        self.guessing = guessing
        self.is_reached = False
        self.bound = -math.inf

    def after(self, bound: float) -> bool:
        """Take the next round's bound, and say whether the solver may stop."""
        rise = bound - self.bound
        self.bound = bound
        # Each rise is about a quarter of the last, so all that follow add up to less than it.
        self.is_reached = bound > self.tol or (self.guessing and bound + rise < self.tol)
        return self.is_reached
