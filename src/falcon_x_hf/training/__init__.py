"""What every use of Trainer shares: the collator, windows, metrics and the optimiser."""

from .. import patches as _patches

_patches.install()  # the command line does not register on import, and may train a model that it never loads
