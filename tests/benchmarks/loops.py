"""The baseline: double loops over steps and lags, written from the midpoint rule's formulas.

They are plain but not wasteful: the pseudo-inverse is formed once, and each term of a sum costs
one matrix product and one addition.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, lsqr


def mean(x):
    return (x[1:] + x[:-1]) / 2


def split(x, resolved):
    return x[..., resolved], np.delete(x, resolved, axis=-1)


def fit_R(dt, states, resolved, g):
    """Return R, the resolved samples S, and what R leaves over, L."""
    S, Z = mean(states[..., resolved]), np.diff(states[..., resolved], axis=0) / dt
    if g is not None:
        Z = Z - mean(g[..., resolved])
    X = np.linalg.lstsq(np.concatenate(mean(states)), np.concatenate(Z))[0]
    return X[resolved].T, S, Z - S @ X[resolved]


def fit(dt, states, resolved, g=None):
    R, S, L = fit_R(dt, states, resolved, g)
    d, hidden = len(resolved), split(states[0], resolved)[1]
    if g is not None:
        H = dt * np.broadcast_to(split(g, resolved)[1], (len(g), *hidden.shape))
        hidden = hidden + H[0] / 2
    inverse, M, Bt = np.linalg.pinv(np.hstack([S[0], hidden])), [], []
    for n in range(len(S)):
        z = L[n].copy()
        for k in range(1, n + 1):
            z -= S[k] @ M[n - k]
            if g is not None:
                z -= H[k] @ Bt[n - k]
        X = inverse @ z
        M.append(X[:d])
        Bt.append(X[d:])
    K = np.swapaxes(M, 1, 2) / dt
    K[0] *= 2
    return R, K, np.swapaxes(Bt, 1, 2)


def predict(dt, R, K, B, initial, resolved, g=None):
    phi, hidden = split(initial, resolved)
    M, local = list(dt * K.swapaxes(1, 2).copy()), dt / 2 * (R + dt / 2 * K[0]).T
    if g is not None:
        G, G_tilde = split(g, resolved)
        H, hidden = dt * G_tilde, hidden + dt / 2 * G_tilde[0]
    implicit, Phi, S = np.linalg.inv(np.eye(len(R)) - local), [phi], []
    for n in range(len(B)):
        z = hidden @ B[n].T + (0 if g is None else (G[n] + G[n + 1]) / 2)
        for k in range(n):
            z += S[k] @ M[n - k]
            if g is not None:
                z += H[k + 1] @ B[n - k - 1].T
        Phi.append((Phi[n] + Phi[n] @ local + dt * z) @ implicit)
        S.append((Phi[n] + Phi[n + 1]) / 2)
    return np.array(Phi)


def finite_memory(dt, states, resolved, lags, iterations):
    """Return K, by LSQR with B projected out."""
    _, S, L = fit_R(dt, states, resolved, None)
    Q = np.linalg.qr(split(states[0], resolved)[1])[0]
    S, L = S - Q @ (Q.T @ S), L - Q @ (Q.T @ L)
    steps, _, d = S.shape
    weights = np.r_[0.5, np.ones(lags - 1)][:, None, None]

    def forward(x):
        M, Y = weights * x.reshape(lags, d, d), np.zeros(S.shape)
        for n in range(steps):
            for j in range(min(lags, n + 1)):
                Y[n] += S[n - j] @ M[j]
        return Y.ravel()

    def adjoint(y):
        Y, M = y.reshape(S.shape), np.zeros((lags, d, d))
        for n in range(steps):
            for j in range(min(lags, n + 1)):
                M[j] += S[n - j].T @ Y[n]
        return (weights * M).ravel()

    operator = LinearOperator((S.size, lags * d * d), forward, adjoint, dtype=float)
    x = lsqr(operator, L.ravel(), atol=0, btol=0, conlim=0, iter_lim=iterations)[0]
    return x.reshape(lags, d, d).swapaxes(1, 2) / dt
