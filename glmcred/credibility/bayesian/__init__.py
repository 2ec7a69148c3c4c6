"""What the models that assume a distribution share: likelihoods, priors, losses and the laws of claim counts."""
