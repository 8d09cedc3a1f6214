"""LIME's equations as plain loops, sharing no code with the package."""

import numpy as np
from scipy import optimize, stats
from scipy.special import gammaln


def logistic(x, l50, l95):
    return 1 / (1 + np.exp(-np.log(19) * (x - l50) / (l95 - l50)))


class Loops:
    """`f` is (year, fleet) and `selectivity` (fleet, bin)."""

    def __init__(self, life, edges, selectivity, f, deviates, sigma_r, steps=1, r0=1.0, pulses=None, length=None):
        self.life, self.steps, self.f, self.selectivity = life, steps, f, selectivity
        ages = np.arange((life["max_age"] + 1) * steps) / steps
        if length is None:
            length = life["linf"] * (1 - np.exp(-life["k"] * (ages - life["t0"])))
        self.mid = (edges[1:] + edges[:-1]) / 2
        open_edges = np.concatenate([[-np.inf], edges[1:-1], [np.inf]])
        self.key = np.array([np.diff(stats.norm.cdf(open_edges, mean, life["cv_length"] * mean)) for mean in length])
        self.weight = life["weight_a"] * length ** life["weight_b"]
        self.eggs = self.weight * (self.key @ logistic(self.mid, life["maturity_l50"], life["maturity_l95"]))
        self.at_age = selectivity @ self.key.T
        self.z = np.repeat((life["m"] + f @ self.at_age) / steps, steps, axis=0)
        pulses = np.ones(steps) if pulses is None else steps * np.array(pulses) / sum(pulses)
        natural, h = np.full(len(ages), life["m"] / steps), life["steepness"]
        strength = np.exp(deviates - sigma_r**2 / 2)
        self.numbers = [self.settled(self.z[0], pulses, 0) * strength[0] * r0 / steps]
        for t in range(1, len(self.z)):
            unfished = self.settled(natural, pulses, (t - 1) % steps) @ self.eggs * r0 / steps
            spawners = self.numbers[-1] @ self.eggs
            mean = 4 * h * r0 / steps * spawners / (unfished * (1 - h) + spawners * (5 * h - 1))
            self.numbers.append(
                self.step(self.numbers[-1], self.z[t - 1], mean * strength[t // steps] * pulses[t % steps])
            )
        self.numbers = np.array(self.numbers)
        self.depletion = self.numbers[::steps] @ self.eggs / (self.settled(natural, pulses, 0) @ self.eggs * r0 / steps)

    @staticmethod
    def step(numbers, z, recruits):
        survivors = numbers * np.exp(-z)
        return np.concatenate([[recruits], survivors[:-2], [survivors[-2] + survivors[-1]]])

    def settled(self, z, pulses, season):
        """The equilibrium, by running for a long time."""
        numbers = np.zeros(len(z))
        for t in range(90 * self.steps + season + 1):
            numbers = self.step(numbers, z, pulses[t % self.steps])
        return numbers

    def per_recruit(self, f_at_age):
        even, z = np.ones(self.steps), (self.life["m"] + f_at_age) / self.steps
        fished = self.settled(z, even, 0)
        unfished = self.settled(0 * z + self.life["m"] / self.steps, even, 0)
        caught = fished * f_at_age / self.steps / z * (1 - np.exp(-z))
        return fished @ self.eggs / (unfished @ self.eggs), caught @ self.weight

    def spr(self):
        return np.array([self.per_recruit(f @ self.at_age)[0] for f in self.f])

    def final_pattern(self):
        return self.f[-1] @ self.at_age / self.f[-1].sum()

    def f_at_spr(self, target):
        return optimize.brentq(lambda f: self.per_recruit(f * self.final_pattern())[0] - target, 0, 50)

    def fmsy_and_yield(self):
        h = self.life["steepness"]

        def loss(f):
            spr, caught = self.per_recruit(f * self.final_pattern())
            return -caught * (4 * h * spr - (1 - h)) / ((5 * h - 1) * spr)

        best = optimize.minimize_scalar(loss, bounds=(0.001, 3), options={"xatol": 1e-8})
        return best.x, -best.fun

    def catch_at_age(self, t, fleet):
        rate = self.f[t // self.steps, fleet] / self.steps * self.at_age[fleet]
        return self.numbers[t] * rate / self.z[t] * (1 - np.exp(-self.z[t]))

    def catch(self, year, fleet, in_weight=True):
        steps = range(year * self.steps, (year + 1) * self.steps)
        return sum(self.catch_at_age(t, fleet) @ (self.weight if in_weight else 1 + 0 * self.weight) for t in steps)

    def composition(self, steps, fleet, on_length=False):
        """Of one step, or of several pooled by their catch."""
        fish = sum(self.numbers[t] * ((1 - np.exp(-self.z[t])) / self.z[t] if len(steps) > 1 else 1) for t in steps)
        shares = self.selectivity[fleet] * (fish @ self.key) if on_length else fish * self.at_age[fleet] @ self.key
        return (shares / shares.sum() + 1e-12) / (1 + 1e-12 * len(shares))


def length_density(counts, shares, theta=None):
    n = counts.sum()
    constant = gammaln(n + 1) - gammaln(counts + 1).sum()
    if theta is None:
        return constant + counts @ np.log(shares)
    alpha = theta * n * shares
    return constant + gammaln(theta * n) - gammaln(n + theta * n) + (gammaln(counts + alpha) - gammaln(alpha)).sum()
