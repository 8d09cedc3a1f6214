"""Every row of the table of parameters has the right stage: its derivatives by structure are JAX's own."""

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro.distributions import LogNormal

import lime_jax as lj
from lime_jax.engine.model.definition import problem_of
from lime_jax.engine.model.problem import stated
from lime_jax.engine.optimise.scoring import linked, scale_places
from lime_jax.engine.runtime.programs import call
from lime_jax.models.integrated import quantities
from lime_jax.models.integrated.derivatives import Structured
from lime_jax.models.integrated.parameters import TABLE


@pytest.fixture(scope="module")
def problem():
    """A stock with every kind of data, in which every parameter is free."""
    random, years = np.random.default_rng(0), np.arange(2015, 2025)
    fish = pd.DataFrame(
        {
            "date": random.choice(["2024-02-15", "2024-06-15", "2024-10-15"], 2400),
            "fleet": random.choice(["line", "trap"], 2400),
            "sex": random.choice(["F", "M"], 2400),
            "length": random.normal(35, 6, 2400).round(),
        }
    )
    age = random.integers(2, 9, 80)
    series = {
        name: pd.DataFrame({"year": years, name: random.uniform(5, 9, 10)}) for name in ("catch", "effort", "index")
    }
    stock = lj.Stock(
        lengths=fish,
        ages=pd.DataFrame({"age": age, "length": 60 * -np.expm1(-0.2 * age) + random.normal(0, 2, 80)}),
        life_history={"linf": 60, "k": 0.2, "m": 0.3, "maturity_l50": 30, "maturity_l95": 35},
        data={"catch_unit": "weight"},
        history={"effort": [{"trend": "rose", "since": 2018}]},
        integrated={"m_at_length": "falling"},
        **series,
    )
    held = {"maturity_l50": 30.0, "weight_b": 3.0, "fecundity_b": 3.2, "sigma_catch": 0.1, "sigma_effort": 0.2}
    return problem_of(lj.Integrated(stock).with_priors({name: LogNormal(np.log(x), 0.1) for name, x in held.items()}))


def pulls(problem, x, direction):
    """By JAX, along one direction: the score, the information, the log precisions' slopes and the quantities'."""

    def at(x):
        p = problem.unpack(x)
        parts = [one._scored() for one in stated(problem.functions.observations, p, problem.data).values()]
        predictor, rows = jax.tree.map(lambda *each: jax.numpy.concatenate(each), *parts)
        return predictor, rows, linked(quantities.LINKS, quantities.derived(p, problem.data))

    (_, rows, _), (slope, moved, derived) = jax.jvp(at, (x,), (direction,))
    return slope @ rows.score, slope**2 @ rows.weight, moved.log_precision @ rows.deviance, derived


@pytest.fixture(scope="module")
def by_structure(problem):
    x = problem.layout.pack(problem.values)
    x = x + 0.05 * np.sin(np.arange(len(x)))
    with np.errstate(all="ignore"):
        return x, Structured(problem).blocks(x), Structured(problem).quantities(x)[1]


@pytest.mark.parametrize("name", [row.name for row in TABLE])
def test_the_derivatives_by_structure_are_jaxs(name, problem, by_structure):
    x, blocks, jacobian = by_structure
    own = np.array([slot.name == name for slot in problem.layout.owner_slots()])
    direction = own * np.random.default_rng(1).uniform(0.5, 1.5, len(x))
    assert own.any()
    score, information, by_scale, derived = call(pulls, problem.bare(), x, direction)
    slopes = [direction[block.columns] @ block.jacobian for block in blocks]
    pairs = list(zip(slopes, blocks, strict=True))
    assert sum(slope @ block.rows.score for slope, block in pairs) == pytest.approx(score, rel=2e-3, abs=1e-3)
    assert sum(slope**2 @ block.rows.weight for slope, block in pairs) == pytest.approx(information, rel=2e-3, abs=1e-6)
    if own[scale_places(problem)].any():
        ours = sum(direction[scale_places(problem)] @ block.by_scale @ block.rows.deviance for block in blocks)
        assert ours == pytest.approx(by_scale, rel=2e-3) and by_scale != 0
    else:
        assert information > 0
    theirs, ours = np.concatenate([derived[key].ravel() for key in sorted(derived)]), direction @ jacobian
    np.testing.assert_allclose(ours[np.isfinite(ours)], theirs[np.isfinite(ours)], rtol=5e-3, atol=5e-3)
