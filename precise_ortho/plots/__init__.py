"""Every picture, from plain arrays and labels."""
