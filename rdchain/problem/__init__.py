"""A scenario as a discretised system: its rates, their derivatives and its linear solves."""
