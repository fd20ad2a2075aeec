"""The seed of a run."""

import secrets

from ibm.errors import whole_number


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or else a new one that is short enough to type and fits any int32."""
    return secrets.randbits(31) if seed is None else whole_number("seed", seed)
