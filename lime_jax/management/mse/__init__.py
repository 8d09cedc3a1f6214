"""The closed-loop evaluation of rules."""
