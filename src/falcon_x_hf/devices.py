"""Whether a device that the user names is there."""

import torch


def check_device(name: str) -> None:
    try:
        torch.empty(0, device=name)
    except (AssertionError, ImportError, RuntimeError) as error:  # which one depends on the kind of device
        reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")[:200]
        raise ValueError(f'The device {name!r} is not available: {reason}. Set device="cpu".') from None
