"""What the models with a vector for each group share: the matrix credibility step and the Kalman filter."""
