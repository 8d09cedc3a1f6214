"""NUTS for any model of the engine."""
