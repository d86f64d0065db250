"""One-dimensional tools that work in either arithmetic."""
