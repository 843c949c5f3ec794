"""The paper's algorithm written plainly, sharing no code with the kernel, and test problems."""

import numpy as np


class DenseBoostConv:
    def __init__(self, window, tau=1e-10, weights=None, every=1, start=0, step_length=1.0):
        self.window, self.tau, self.weights = window, tau, weights
        self.every, self.start, self.step_length = every, start, step_length
        self.v, self.w = [], []
        self.calls = self.rejected = 0

    def measure(self, vector):
        if self.weights is None:
            return vector
        return np.sqrt(self.weights) * vector[: len(self.weights)]

    def update(self, r):
        xi = r.copy()
        k = self.calls - self.start
        if k > 0 and k % self.every == 0:
            v = self.last_r - r
            self.offer(self.measure(v), self.last_xi - v)
            if self.v:
                xi += np.transpose(self.w) @ least_squares(self.v, self.measure(r))
        self.calls += 1
        self.last_r, self.last_xi = r.copy(), self.step_length * xi
        return self.last_xi

    def offer(self, v, w):
        first = int(len(self.v) == self.window)
        others = self.v[first:]
        rest = v - np.transpose(others) @ least_squares(others, v) if others else v
        if np.linalg.norm(rest) < self.tau * np.linalg.norm(v):
            self.rejected += 1
        else:
            self.v, self.w = [*others, v], [*self.w[first:], w]


def least_squares(columns, target):
    return np.linalg.lstsq(np.transpose(columns), target, rcond=1e-15)[0]


def random_rows(count, size, seed=0):
    return np.random.default_rng(seed).standard_normal((count, size))


def steps(accelerator, residuals):
    return np.array([accelerator.update(r) for r in residuals])


def assert_close(actual, expected, tolerance=1e-10):
    """Row by row, relative to each row's largest entry."""
    actual, expected = np.atleast_2d(actual), np.atleast_2d(expected)
    errors = np.abs(actual - expected).max(axis=1) / np.abs(expected).max(axis=1)
    assert errors.max() <= tolerance
