"""Pictures of spatial runs."""
