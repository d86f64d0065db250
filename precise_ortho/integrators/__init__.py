"""One integrator for each structure of the covariance. Each yields the law of log S."""
