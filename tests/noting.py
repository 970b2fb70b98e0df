"""`noted` is to notes what `pytest.warns` is to warnings."""

import re
from contextlib import contextmanager

from falcon_x_hf.common.notes import collecting_notes


@contextmanager
def noted(pattern):
    with collecting_notes() as lines:
        yield
    assert any(re.search(pattern, line) for line in lines), lines
