"""Where patterns form in a Holling-Tanner model, and how large a reserve must be for hares and for lynxes."""

import numpy as np

import rdchain

tanner = {
    "title": "Instabilities of a Holling-Tanner predator and its prey",
    "parameters": {"s": 0.5, "d": 15},
    "species": {
        "u": {"rate": "u*(1 - u) - 1.2*u*v/(u + 0.1)", "initial": 0.2, "noise": 0.01, "diffusion": 1},
        "v": {"rate": "s*v*(1 - v/u)", "initial": 0.2, "diffusion": "d"},
    },
    "domain": {"size": 200, "cells": 400},
    "time": {"end": 500},
}
plane = rdchain.stability(tanner, vary={"s": np.linspace(0.1, 0.8, 31), "d": np.linspace(1, 20, 31)})
print(plane.points)
rdchain.plot(plane, "outputs/turing-plane.png")

lethal = {"boundary": {"value": 0}}
reserve = {
    "title": "A reserve of length L, with nothing surviving outside it",
    "parameters": {"L": 5},
    "species": {
        "hare": {"rate": "hare*(1 - hare - lynx)", "initial": 0.5, "diffusion": 1, **lethal},
        "lynx": {"rate": "lynx*(hare - 0.3)", "initial": 0.1, "diffusion": 0.5, **lethal},
    },
    "domain": {"size": "L", "cells": 100},
    "time": {"end": 100},
}
sizes = rdchain.bifurcations(reserve, {"L": (2, 10)}, spatial=True)
print(sizes)
rdchain.plot(sizes, "outputs/patch-sizes.png")
