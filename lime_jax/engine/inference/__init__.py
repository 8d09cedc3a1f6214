"""The answers: a mode, a weighted mixture, or draws."""
