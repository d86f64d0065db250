"""A lattice whose error is bounded in ball arithmetic. docs/derivations.md has the theorem."""
