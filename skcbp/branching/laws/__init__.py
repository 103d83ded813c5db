"""The laws of offspring and of control, with their parameters and priors."""
