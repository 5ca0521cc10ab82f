import numpy as np


def fit(data):
    return {"level": data["rv"].mean()}


def forecast(data, fitted, steps):
    return fitted["level"] + (data["rv"][-1] - fitted["level"]) * 0.8 ** np.arange(1, steps + 1)
