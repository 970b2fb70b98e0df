"""Fuzzes the file reader: any bytes must give a table or a one-line ValueError, and soon.

    pip install atheris
    python benchmarks/fuzz_reading.py CORPUS_FOLDER -max_total_time=1200 -max_len=2048 -timeout=20

Put a few small tables in the folder to start from. The other arguments are libFuzzer's. Each kind of fault
is printed once and saved as fault-N in the working folder, and the run goes on.
"""

import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import Any

import atheris

sys.modules["falcon_x_launcher"] = sys  # as in the command line, the reader then loads without torch
with atheris.instrument_imports(include=["falcon_x_hf"]):
    from falcon_x_hf.common.options import declared
    from falcon_x_hf.common.questions import AmbiguousInput
    from falcon_x_hf.files.choosing import read_file
    from falcon_x_hf.tables.spec import FileSpec, TableSpec

# The length of an input selects its options, so that a table in the corpus is an input as it is.
OPTIONS = [
    *[{}] * 5,
    {"freq": "MS", "aggregate": "sum"},
    {"freq": "D", "aggregate": "sum", "empty_steps": "zero"},
    {"timezone": "Europe/Berlin", "decimal": ",", "na_values": ["-999", "x"]},
]
faults: set[tuple[str, str, int | None]] = set()


def is_refusal(error: Exception) -> bool:
    """Whether the reader raised the error on purpose, rather than a library under it."""
    cause = error.__cause__ or error
    last = traceback.extract_tb(cause.__traceback__)[-1]
    on_purpose = "falcon_x_hf" in last.filename and (last.line or "").startswith("raise")
    return isinstance(error, ValueError) and on_purpose and "\n" not in str(error)


def read_with_answers(options: dict[str, Any], choice: int) -> None:
    """Read the file, and answer each question with one of its readings. None may come twice."""
    answered = set()
    while True:
        opening = {name: value for name, value in options.items() if name in declared(FileSpec)}
        spec = TableSpec(**{name: value for name, value in options.items() if name not in opening})
        try:
            read_file(str(path), spec, opening)
            return
        except AmbiguousInput as error:
            if "\n" in str(error) or str(error) in answered:
                raise RuntimeError(f"A faulty question: {error}").with_traceback(
                    error.__traceback__
                ) from None
            answered.add(str(error))
            options = options | {error.option: list(error.readings)[choice % len(error.readings)]}


def read(data: bytes) -> None:
    if data.startswith((b"PK", b"PAR1", b"BZh", b"\x1f\x8b", b"\xfd7z", b"\xd0\xcf")):
        return  # libraries parse these
    path.write_bytes(data)
    try:
        read_with_answers(OPTIONS[len(data) % len(OPTIONS)], choice=len(data) // len(OPTIONS))
    except Exception as error:
        frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
        frame = [frame for frame in frames if "falcon_x_hf" in frame.filename][-1]
        kind = type(error).__name__, frame.filename, frame.lineno
        if not is_refusal(error) and kind not in faults:
            faults.add(kind)
            Path(f"fault-{len(faults)}").write_bytes(data)
            print(f"fault-{len(faults)}: {kind} {error!s:.200}", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        atheris.Setup(sys.argv, read)
        atheris.Fuzz()
