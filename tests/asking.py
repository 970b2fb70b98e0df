"""Follows each answer that a question offers."""

import pytest

from falcon_x_hf.common.questions import AmbiguousInput


def answers(read, option, **options):
    """What `read(**options)` gives for each reading, in order. It must first ask about `option`."""
    with pytest.raises(AmbiguousInput) as caught:
        read(**options)
    error = caught.value
    assert error.option == option
    assert "=" not in error.question and "--" not in error.question
    assert all(sentence.endswith(".") for sentence in error.readings.values())
    return {value: read(**options | {option: value}) for value in error.readings}
