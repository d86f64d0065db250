"""The exact parameters of a sum, the structure of its covariance and its rough shape."""
