"""Keep the memory of one batch for the next."""

import functools

import numpy as np

_LARGEST_KEPT_BLOCK = 31 << 20  # glibc adapts to blocks of up to 32 MB


@functools.cache
def reuse_freed_memory() -> None:
    """Free one large block that was never touched. It overrides no setting of the user's.

    glibc returns freed memory to the system once there is twice as much as the largest block freed so far.
    Our blocks are small and many, so every batch would pay for its pages anew.
    """
    np.empty(_LARGEST_KEPT_BLOCK, np.uint8)
