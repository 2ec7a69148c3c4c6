"""What all credibility models share: the checked panel, the variances and the results."""
