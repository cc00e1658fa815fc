"""A cruise controller as a plain Python function. Try: cpsfalsify falsify examples/cruise.toml"""

import numpy as np

GRAVITY, DRAG, MOST_FORCE = 9.81, 0.4, 4000.0


def simulate(time: np.ndarray, inputs: dict, parameters: dict) -> dict:
    """A PI controller without anti-windup holds 25 m/s while the road's slope changes."""
    speed = np.full(len(time), 25.0)
    integral = DRAG * 25.0**2
    for k, step in enumerate(np.diff(time)):
        error = 25.0 - speed[k]
        integral += parameters["ki"] * error * step
        force = min(max(800 * error + integral, -MOST_FORCE), MOST_FORCE)
        resistance = DRAG * speed[k] ** 2 + parameters["mass"] * GRAVITY * inputs["slope"][k]
        speed[k + 1] = speed[k] + step * (force - resistance) / parameters["mass"]
    return {"speed": speed}
