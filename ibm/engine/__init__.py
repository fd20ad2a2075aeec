"""Models, and running them."""
