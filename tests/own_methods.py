"""Methods as a user would write them, for the tests of several files."""

from vgne_bench import SFB


class InertialSFB(SFB):
    limit = 0.3

    def init(self, ops, x):
        return x, x

    def step(self, ops, state, k):
        x, before = state
        return super().step(ops, (x + 0.9 * (x - before),), k)[0], x
