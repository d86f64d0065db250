"""Exact input, working precision, refinement and the errors."""
