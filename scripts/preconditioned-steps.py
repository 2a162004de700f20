"""Applies the saved test sampler to N(0, I) by the equations in docs/learn-a-sampler.md, and prints the result."""

import json

import numpy as np

with open("test/algorithms/learning/fixtures/preconditioned-v1.json") as file:
    saved = json.load(file)["contents"]["params"]
p = {name: np.reshape(leaf["values"], leaf["shape"]) for name, leaf in saved.items()}
sigmoid = lambda a: 1 / (1 + np.exp(-a))

start = np.array([[0.5, -1], [2, 0.25], [-1.5, 3], [1, 1]])
x, v, (n, d) = start, 0, start.shape
L = np.eye(d) + 0.3 * np.tril(p["shear"], -1)
for size, momentum, width, reach, share in p["shared"] + p["offsets"]:
    z = (x - x.mean(0)) @ np.linalg.inv(L).T
    sd = z.std(0)
    z, s = z / sd, -x @ L * sd
    squares = ((z[:, None] - z) ** 2).sum(-1)
    h = np.exp(width) * np.median(squares[np.triu_indices(n, 1)]) / np.log(n)
    k = np.exp(-squares / h)
    mass = k.sum(1, keepdims=True)
    local = (k @ s + 2 / h * (mass * z - k @ z)) / mass
    linear = (1 + z @ z.T) @ s / n + z
    phi = (1 - sigmoid(share)) * local + sigmoid(share) * linear
    u = (np.exp(size + p["logGains"]) * phi / s.std(0) * sd) @ L.T
    v = sigmoid(momentum) * v + u / np.sqrt(1 + (u**2).sum(1, keepdims=True) / (np.exp(2 * reach) * start.var(0).sum()))
    x = x + v
print(json.dumps({"start": start.tolist(), "end": x.tolist()}))
