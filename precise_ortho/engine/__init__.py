"""Choose an integrator, refine it until the digits are right, and keep its laws."""
