"""The closed loop on the user's own stock, whose operating model is its assessment's posterior."""
