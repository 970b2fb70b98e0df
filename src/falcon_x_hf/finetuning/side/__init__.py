"""The training of the side networks."""
