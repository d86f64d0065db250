"""Means over parallel lines, each solved in closed form, for terms of any signs."""
