"""Drive a mass on a spring into resonance: an ODE model, searched from Python."""

import cpsfalsify


def rhs(t: float, x: list[float], inputs: dict, parameters: dict) -> list[float]:
    position, velocity = x
    return [velocity, inputs["force"] - parameters["stiffness"] * position - 0.2 * velocity]


spring = cpsfalsify.ode_model(
    rhs, {"position": 0.0, "velocity": 0.0}, inputs={"force": (-1, 1)}, parameters={"stiffness": 4.0}
)

if __name__ == "__main__":
    force = {"shape": "pulse", "time": 0, "width": [0.5, 3], "period": [1, 6], "base": -1, "peak": 1}
    result = cpsfalsify.falsify(
        {
            "system": {"model": spring, "horizon": 20, "step": 0.05},
            "inputs": {"force": force},
            "parameters": {"position.initial": [-0.1, 0.1]},
            "requirements": {"travel": "G(abs(position) < 1.5)"},
        },
        seed=1,
    )
    print(result.to_pandas().T)
