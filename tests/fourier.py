"""The paper's Algorithm 1, literally: dense matrices in the Fourier basis, and nothing shared."""

import numpy as np

from support import dense_matrices


class DenseSampler:
    """For a net whose source is bus 0 at 1 pu, with loads of p × (1 + U[−0.5, 0.5]).

    With `smoothing` 0 and a `ridge`, it is LinUCB.
    """

    def __init__(self, net, meters, budget, *, smoothing=1.0, ridge=0.0, exploration=2.0):
        resistance, _ = dense_matrices(net)
        self.rows, self.budget, self.exploration = np.asarray(meters) - 1, budget, exploration
        p = np.bincount(net.load.bus - 1, net.load.p_mw, len(resistance)) / net.sn_mva
        self.sigma = 0.5 * np.sqrt(resistance**2 @ p**2)[self.rows].max()
        self.swing = (resistance @ (1.5 * p))[self.rows].max()
        self.g = (self.sigma / self.swing) ** 2
        self.beta = smoothing * self.g * resistance.diagonal()[self.rows].max()
        eigenvalues, basis = np.linalg.eigh(np.linalg.inv(resistance))
        self.w = basis[self.rows]
        self.prior = np.diag(self.beta * eigenvalues + ridge * self.g)
        psi = basis.T @ resistance @ (1.5 * p)
        self.norm_bound = np.sqrt(psi @ self.prior @ psi)
        self.v, self.h = self.prior.copy(), np.zeros(len(basis))

    def covariance(self):
        return self.w @ np.linalg.solve(self.v, self.w.T)

    def predict(self):
        return 1 + self.w @ np.linalg.solve(self.v, self.h), np.sqrt(self.covariance().diagonal())

    def index(self):
        voltages, widths = self.predict()
        if self.exploration != "theory":
            return abs(voltages - 1) + self.exploration * self.sigma * widths
        growth = np.linalg.slogdet(self.v)[1] - np.linalg.slogdet(self.prior)[1]
        radius = self.sigma * np.sqrt(self.budget * (growth + 2 * np.log(1 / 0.05)))
        return abs(voltages - 1) + (radius + self.norm_bound) * widths

    def forget(self, discount):
        self.v, self.h = self.prior + discount * (self.v - self.prior), discount * self.h

    def update(self, readings):
        w = self.w[readings["indices"][readings["answered"]]]
        self.v += w.T @ w
        self.h += w.T @ (readings["voltages"][readings["answered"]] - 1)
