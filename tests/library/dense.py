"""Each scheme's equations copied out from their definitions, and solved densely.

Nothing here uses the library's description of a scheme, or any of its solvers.
"""

import numpy as np


class Dense:
    def __init__(self, scheme, t, states, resolved, forcing):
        self.scheme, self.dt, self.steps = scheme, t[1] - t[0], len(t) - 1
        g = np.zeros_like(states) if forcing is None else np.broadcast_to(forcing, states.shape)
        hidden = [i for i in range(states.shape[2]) if i not in resolved]
        self.Phi, self.Phi_tilde = states[..., resolved], states[..., hidden]
        self.G, self.G_tilde = g[..., resolved], g[..., hidden]
        self.count, self.d, self.h = states.shape[1], len(resolved), len(hidden)

    def at(self, x, n):
        return {
            "backward-euler": x[n + 1],
            "forward-euler": x[n],
            "midpoint": (x[n] + x[n + 1]) / 2,
        }[self.scheme]

    def Z(self, n):
        return (self.Phi[n + 1] - self.Phi[n]) / self.dt - self.at(self.G, n)

    def right_side(self, n, R, K, B):
        """R, K and B's share of step n. B[n] is B at the time that step n samples."""
        dt, Phi, G = self.dt, self.Phi, self.G_tilde
        total = self.at(Phi, n) @ R[n].T + self.Phi_tilde[0] @ B[n].T
        if self.scheme == "backward-euler":
            for k in range(n + 1):
                total = total + dt * Phi[k + 1] @ K[n - k].T + dt * G[k] @ B[n - k].T
        elif self.scheme == "forward-euler":
            for k in range(n):
                total = total + dt * Phi[k] @ K[n - k].T + dt * G[k] @ B[n - k].T
        else:
            total = total + dt / 2 * self.at(Phi, n) @ K[0].T + dt / 2 * G[0] @ B[n].T
            for k in range(n):
                total = total + dt * self.at(Phi, k) @ K[n - k].T + dt * G[k + 1] @ B[n - k - 1].T
        return total

    def zeros(self, outputs=None):
        shapes = {"R": self.d, "K": self.d, "B": self.h}
        size = (self.steps, outputs or self.d)
        return {name: np.zeros((*size, width), self.Phi.dtype) for name, width in shapes.items()}

    def minimize(self, ops, unknowns, steps, penalties=()):
        """Fill in the unknown (name, index) blocks: least squares over steps, with penalties."""
        widths = [ops[name].shape[2] for name, _ in unknowns]
        starts = np.cumsum([0, *widths])
        probe = self.zeros(starts[-1])  # one output for each unknown column gives the matrix
        for (name, index), a, b in zip(unknowns, starts, starts[1:]):
            probe[name][index] = np.eye(starts[-1])[:, a:b]

        def rows(x):
            weight = np.sqrt(self.dt / self.count)
            fit = [weight * self.right_side(n, **x) for n in steps]
            return fit + [np.sqrt(lam) * (x[v][n] - x[v][n - 1]).T for v, n, lam in penalties]

        wanted = [np.sqrt(self.dt / self.count) * self.Z(n) for n in steps]
        wanted += [np.zeros((self.d, self.d))] * len(penalties)
        X = np.linalg.lstsq(np.vstack(rows(probe)), np.vstack(wanted) - np.vstack(rows(ops)))[0]
        for (name, index), a, b in zip(unknowns, starts, starts[1:]):
            ops[name][index] = X[a:b].T
        return ops

    def with_R(self, time_varying):
        ops, everything = self.zeros(), range(self.steps)
        for steps in [[n] for n in everything] if time_varying else [list(everything)]:
            F = [np.hstack([self.at(self.Phi, n), self.at(self.Phi_tilde, n)]) for n in steps]
            X = np.linalg.lstsq(np.vstack(F), np.vstack([self.Z(n) for n in steps]))[0]
            ops["R"][steps] = X[: self.d].T
        return ops

    def greedy(self, *, partial=False, time_varying=False):
        ops = self.zeros() if partial else self.with_R(time_varying)
        for n in range(self.steps):
            first = ("R", slice(None)) if partial and n == 0 else ("K", n)
            self.minimize(ops, [first, ("B", n)], [n])
        return ops

    def globally(self, lags, *, partial=False, time_varying=False):
        ops = self.zeros() if partial else self.with_R(time_varying)
        unknowns = [("R", slice(None)) if partial else ("K", 0)]
        unknowns += [("K", j) for j in range(1, lags)] + [("B", n) for n in range(self.steps)]
        return self.minimize(ops, unknowns, range(self.steps))

    def regularized(self, lambda_R, lambda_K):
        ops = self.zeros()
        for steps in [[0, 1]] + [[n] for n in range(2, self.steps)]:
            penalties = [("R", steps[-1], lambda_R), ("K", steps[-1], lambda_K)]
            self.minimize(ops, [(name, n) for name in "RKB" for n in steps], steps, penalties)
        if self.scheme == "forward-euler":  # K[0] is in no equation
            ops["K"][0] = 0
        return ops
