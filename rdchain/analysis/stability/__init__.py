"""The stability of a uniform equilibrium against disturbances that vary in space."""
