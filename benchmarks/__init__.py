"""Speed and memory. These are never tests."""
