"""What a model is: parameters, observations and priors."""
