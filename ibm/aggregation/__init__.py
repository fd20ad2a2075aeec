"""From individuals to seasonal networks, and back."""
