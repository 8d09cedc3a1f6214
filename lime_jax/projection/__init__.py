"""A fitted stock's future: projections, and the measures that would reach a target."""
