"""What is computed from a law of log S."""
