"""The prior, the likelihoods, and the checked and standardised problem."""
