"""What is exact about a sum: its statement, structure, moments, support, tail constants and draws."""
