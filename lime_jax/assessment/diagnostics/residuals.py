"""Residuals that are independent and standard normal where the model is right, and what they show."""

from itertools import pairwise, product

import numpy as np

from lime_jax.engine.inference.from_fit import one_step_ahead
from lime_jax.engine.inference.mixture import Mixture
from lime_jax.engine.inference.solution import Solution
from lime_jax.engine.model.definition import Model, problem_of
from lime_jax.engine.model.fitted import Fitted
from lime_jax.engine.model.observations import Multinomial
from lime_jax.reporting.findings import PASS, SKIPPED, WARNING, Finding
from lime_jax.reporting.messages import Message, together
from lime_jax.text import Row, grouped, joined, plain

# A pattern counts if it is both unlikely by chance and at least this large.
CHANCE, LARGEST_MEAN, LARGEST_SD, LARGEST_CORRELATION, MOST_OUTLIERS = 0.01, 0.25, 1.2, 0.25, 0.02
OUTLIER = 3.0


def judge(model: Model, solution: Solution | Mixture, fitted: list[Fitted], seed: int) -> Finding:
    """Whether the residuals of each kind of data are like independent standard normal numbers."""
    rows = _with_predictions(model, solution, fitted, seed)
    # Such a model allows for samples of schools, in which neighbouring bins rise and fall together.
    clustered = getattr(model, "clustered", False)
    groups = grouped([row for row in rows if row["residual"] is not None], "data", "fleet")
    if not groups:
        return Finding(SKIPPED, Message("too_few_for_residuals"))
    summary = [_summary(group) for group in groups.values()]
    sentences, sound = [], []
    for row in summary:
        name = row["data"].replace("_", " ") + (f" of {row['fleet']}" if row["fleet"] is not None else "")
        if faults := _faults(row | {"correlation": None} if clustered and row["data"] == "lengths" else row):
            sentences.append(Message("misfit", data=name, faults=joined(faults)))
        else:
            sound.append(f"the {name} ({row['n']} residuals, mean {row['mean']:+.2f}, SD {row['sd']:.2f})")
    outcome = WARNING if sentences else PASS
    sentences += [Message("misfit_narrows_intervals")] * bool(sentences)
    sentences += [Message("no_misfit", data=joined(sound))] if sound else []
    if any(isinstance(one, Multinomial) and not np.allclose(one.counts, np.round(one.counts)) for _, _, one in fitted):
        sentences.append(Message("residuals_approximate"))
    return Finding(outcome, together(sentences), {"residuals": summary, "residual_values": rows})


def _with_predictions(model: Model, solution: Solution | Mixture, fitted: list[Fitted], seed: int) -> list[Row]:
    """The rows of residuals. Random effects follow a series, so its residuals are taken one step ahead."""
    rows, numbers = residual_rows(fitted, seed), [one for one in fitted if one.observation.edges is None]
    if not (numbers and problem_of(model).layout.n_random and isinstance(solution, Solution) and solution.converged):
        return rows
    keys = {one.name: ("data", *one.labels[0]) for one in numbers}

    def identity(row: Row) -> tuple[object, ...]:
        return tuple(row[key] for key in keys.get(row["data"], ()))

    ahead: dict[tuple[object, ...], list[Row]] = {}
    for row in one_step_ahead(model, solution, seed):
        ahead.setdefault(identity(row), []).append(row)
    return [
        row | {"residual": ahead[identity(row)].pop(0).get("residual")} if row["data"] in keys else row for row in rows
    ]


def residual_rows(fitted: list[Fitted], seed: int) -> list[Row]:
    """A row for each observed number, or each class of a sample, with what was expected and its residual."""
    random, rows = np.random.default_rng(seed), []
    for name, labels, one in fitted:
        bins, expected = [None], one.expected
        if one.edges is not None:
            bins = ((one.edges[1:] + one.edges[:-1]) / 2).tolist()
            expected = expected * (one.observed.sum(axis=1) / expected.sum(axis=1))[:, None]
        columns = (np.ravel(column).tolist() for column in (one.observed, expected, one.residuals(random)))
        rows += [
            {"data": name, **own, "bin": middle, "observed": value, "expected": plain(mean), "residual": plain(z)}
            for (own, middle), value, mean, z in zip(product(labels, bins), *columns, strict=True)
        ]
    return rows


def _summary(rows: list[Row]) -> Row:
    """Sum up the residuals. `sd` is about zero; `correlation` is of neighbouring bins, or else successive times."""
    z, binned = np.array([row["residual"] for row in rows]), rows[0]["bin"] is not None
    samples = [(row["year"], row["season"]) if binned else None for row in rows]
    paired = np.array([a == b for a, b in pairwise(samples)], dtype=bool)
    centred = z - z.mean()
    usable = paired.sum() > 2 and centred.any()
    return {
        "data": rows[0]["data"],
        "fleet": rows[0]["fleet"],
        "n": len(z),
        "mean": float(z.mean()),
        "sd": float(np.sqrt((z**2).mean())),
        "correlation": float((centred[1:] * centred[:-1])[paired].mean() / centred.var()) if usable else None,
        "outliers": int((abs(z) > OUTLIER).sum()),
    }


def _faults(row: Row) -> list[str]:
    from scipy.special import bdtrc, chdtrc, ndtr  # slow to import, and a plain fit does without it

    n, mean, sd, correlation, outliers = (row[key] for key in ("n", "mean", "sd", "correlation", "outliers"))
    faults = []
    if abs(mean) > LARGEST_MEAN and 2 * ndtr(-abs(mean) * np.sqrt(n)) < CHANCE:
        faults.append(f"average {mean:+.2f} rather than 0")
    if sd > LARGEST_SD and chdtrc(n, n * sd**2) < CHANCE:
        faults.append(f"have an SD of {sd:.2f} rather than 1")
    if correlation is not None and correlation > LARGEST_CORRELATION and ndtr(-correlation * np.sqrt(n)) < CHANCE:
        faults.append(f"come in runs (neighbours correlate at {correlation:.2f})")
    if outliers > MOST_OUTLIERS * n and bdtrc(outliers - 1, n, 2 * ndtr(-OUTLIER)) < CHANCE:
        faults.append(f"include {outliers} of {n} beyond ±{OUTLIER:g}")
    return faults
