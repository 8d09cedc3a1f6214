"""The rest of a fish's row: its weight, maturity, sex and trip."""
