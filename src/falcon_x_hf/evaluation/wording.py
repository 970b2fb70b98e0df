"""Small helpers for the sentences in results and warnings."""


def plural(count: int, noun: str) -> str:
    """A count with its noun, such as "1 step" or "1,200 steps"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
