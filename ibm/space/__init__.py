"""The world, kernels, and how neighbours are found and individuals moved in it."""
