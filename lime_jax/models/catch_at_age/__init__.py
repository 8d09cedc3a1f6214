"""The statistical catch-at-age model of Heery (2007)."""
