"""One base class with the whole interface, and the distributions that derive from it."""
