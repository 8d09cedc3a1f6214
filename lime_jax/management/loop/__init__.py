"""Testing rules in a closed loop, on stocks drawn from an assessment or from a file of ranges."""
