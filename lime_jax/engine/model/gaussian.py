"""A model's own priors as one normal distribution on the working scales, for each of its hypotheses."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from lime_jax.engine.model.parameters import Layout, to_working
from lime_jax.engine.runtime.arrays import Array


class NormalPrior(NamedTuple):
    """One element of a parameter, normal on its working scale about the natural value `centre`.

    With `follows`, a parameter and element, the mean moves by `slope` times that element's departure from the natural
    value `reference`, and `sd` is what remains. Such a chain can state any correlation.
    """

    name: str
    centre: float
    sd: float
    element: int = 0
    follows: tuple[str, int] | None = None
    slope: float = 0.0
    reference: float = 1.0


class Hypothesis(NamedTuple):
    """The data weigh hypotheses of one `group` against each other. A group keeps the sum of its members' weights.

    A `blank` one predicts what any of its group would give if the data could not show the difference, which is taken
    to be so half of the time. Data that fit it are then little evidence against the others.
    """

    label: str
    weight: float
    priors: Sequence[NormalPrior]
    group: int = 0
    blank: bool = False


class Tempering(NamedTuple):
    """What turns the joint density into that of a tempered posterior, under each hypothesis (the first axis).

    `added` goes on the log density at these `values` of `place @ fixed`. `rescaled` then gives each hypothesis the
    weight that it has in that posterior.
    """

    place: Array
    values: Array
    added: Array
    rescaled: Array


class Gaussian(NamedTuple):
    """Under each hypothesis (the first axis), `whitening @ fixed − shift` is standard normal.

    A fixed effect with no such prior has a row of zeros. `stand_in` and `stand_in_shift` fill those rows with normal
    stand-ins for the model's other priors, on unbounded coordinates, for methods that need every prior to be normal.
    """

    whitening: Array
    shift: Array
    centre: Array
    log_scale: Array  # the normalising constant
    weight: Array
    group: Array
    blank: Array
    stand_in: Array
    stand_in_shift: Array
    tempering: Tempering | None = None

    def log_prob(self, fixed: Array) -> Array:
        scores = jnp.matmul(self.whitening, fixed) - self.shift
        each = self.log_scale - 0.5 * (scores**2).sum(axis=1)
        if (tempering := self.tempering) is not None:
            interpolated = jax.vmap(jnp.interp, (None, 0, 0))
            each += (
                interpolated(jnp.dot(tempering.place, fixed), tempering.values, tempering.added) + tempering.rescaled
            )
        return jax.nn.logsumexp(each, b=self.weight)

    def under(self, hypothesis: int) -> "Gaussian":
        """With that hypothesis alone."""
        one = slice(hypothesis, hypothesis + 1)
        names = "whitening", "shift", "centre", "log_scale", "group", "blank"
        parts = {name: getattr(self, name)[one] for name in names}
        tempering = self.tempering and Tempering(self.tempering.place, *(part[one] for part in self.tempering[1:]))
        return self._replace(weight=np.ones(1), tempering=tempering, **parts)

    def covers(self) -> np.ndarray:
        return np.diagonal(self.whitening[0]) > 0

    def spreads(self, hypothesis: int) -> np.ndarray:
        """Each fixed effect's SD, with those that it does not cover held."""
        covered = self.covers()
        return np.linalg.norm(np.linalg.inv(self.whitening[hypothesis] + np.diag(~covered))[:, covered], axis=1)

    def draw(self, key: Array, fixed: Array) -> Array:
        """The fixed effects that it covers, drawn given the others in `fixed`."""
        choice_key, noise_key = jax.random.split(key)
        chosen, covered = jax.random.choice(choice_key, len(self.weight), p=jnp.asarray(self.weight)), self.covers()
        inverses = np.linalg.inv(self.whitening + np.diag(~covered))
        scores = jnp.asarray(self.shift)[chosen] + jax.random.normal(noise_key, fixed.shape)
        return jnp.asarray(inverses)[chosen] @ jnp.where(covered, scores, fixed)


def gaussian(layout: Layout, hypotheses: Sequence[Hypothesis]) -> Gaussian:
    """Priors on elements that are fixed are left out, as are links to them."""
    n, slots = layout.n_fixed, {slot.name: slot for slot in layout.slots}
    whitening, shift, centre = np.zeros((len(hypotheses), n, n)), *np.zeros((2, len(hypotheses), n))

    def working(name: str, value: float) -> float:
        return float(to_working(slots[name].transform, np.asarray(value)))

    for number, hypothesis in enumerate(hypotheses):
        links = []
        for prior in hypothesis.priors:
            if (row := slots[prior.name].positions[prior.element]) < 0:
                continue
            centre[number, row] = mean = working(prior.name, prior.centre)
            if prior.follows and (leader := slots[prior.follows[0]].positions[prior.follows[1]]) >= 0:
                whitening[number, row, leader] = -prior.slope / prior.sd
                mean -= prior.slope * working(prior.follows[0], prior.reference)
                links.append((row, leader, prior.slope, mean))
            whitening[number, row, row], shift[number, row] = 1 / prior.sd, mean / prior.sd
        for row, leader, slope, intercept in links:
            if whitening[number, leader, leader] > 0:
                centre[number, row] = intercept + slope * centre[number, leader]
    diagonal = np.diagonal(whitening, axis1=1, axis2=2)
    log_scale = np.log(np.where(diagonal > 0, diagonal / math.sqrt(2 * math.pi), 1.0)).sum(axis=1)
    weight, group, blank = (np.array([getattr(one, key) for one in hypotheses]) for key in ("weight", "group", "blank"))
    stand_ins = np.zeros((n, n)), np.zeros(n)
    return Gaussian(whitening, shift, centre, log_scale, weight / weight.sum(), group, blank, *stand_ins)
