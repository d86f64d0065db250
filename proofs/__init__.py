"""SymPy proofs of the closed forms that precise_ortho uses. Run them with `python -m proofs`."""
