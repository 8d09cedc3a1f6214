"""Chances, shares and ranges, as the page and the report both word them."""

import pytest

from lime_jax.models.integrated.evidence import MORE_FISH
from lime_jax.reporting import status
from lime_jax.reporting.reports import measures


def row(lower, upper, estimate=None):
    return {"estimate": estimate, "lower": lower, "upper": upper}


@pytest.mark.parametrize(
    ("share", "words"),
    [(0, "0%"), (2e-4, "under 0.1%"), (0.004, "0.4%"), (0.234, "23%"), (0.9999, "over 99.9%"), (1, "100%")],
)
def test_rounding_never_makes_a_share_none_or_all(share, words):
    assert status.share_in_words(share) == words


@pytest.mark.parametrize(
    ("effort", "limit", "words"),
    [
        (row(1.05, 39.69), row(0, 0), "That holds throughout the 95% interval."),
        (row(0.16, 1.36), row(0, 57.2), "from 16% of today's to no cut at all. At best no minimum length is needed"),
        (row(0.16, None), row(0, None), "and at worst no limit is enough."),
        (row(0.2, 0.6), row(41, 57.2), "20% to 60% of today's. At best a minimum length of 41.0 is enough, and at"),
        (row(0.2, 0.6), row(None, None), "No minimum length is enough anywhere in its interval."),
    ],
)
def test_the_intervals_of_the_measures(effort, limit, words):
    assert words in measures.measure_intervals(effort, limit)


@pytest.mark.parametrize(
    ("outcome", "words"),
    [
        (row(-1, -1, -1), ("all lost", "the same throughout")),
        (row(-0.999, None, -0.34), ("−34%", "nearly all lost to over 10 times as much")),
        (row(-0.06, 0.8, 0.001), ("no change", "−6% to +80%")),
    ],
)
def test_a_change_in_the_catch(outcome, words):
    assert measures.outcome_in_words(outcome, status.change_in_words) == words


def test_the_words_for_more_fish_give_the_factor_that_was_tried():
    assert f" {MORE_FISH} times" in status.ADDITIONS["more_fish"]
