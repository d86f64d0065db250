"""SymPy proofs of the closed forms that precise_ortho uses. Run them with `precise-ortho verify`.

A wheel carries this folder as precise_ortho._proofs, so its files import each other by relative name.
"""
