"""What is computed from the law of log S, refined until its digits are right."""
