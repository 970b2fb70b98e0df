"""Compresses a corpus to fit a budget of bytes, for a machine that limits uploads.

The copy is an ordinary corpus of Parquet files. The model ignores a series' unit, so each variate is
quantized, in steps that are small beside its changes. If that is not enough, the largest datasets are
thinned. Datasets that are held out stay exact, so that validation scores can be compared.
"""

import csv
import io
from collections import defaultdict
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ...files.atomic import atomic_path
from .corpus import Source

_STEPS_PER_CHANGE = 8  # the quantization steps in a small change, which is the lower quartile of them
_LARGEST_COUNT = 2**24  # float32 holds every whole number up to here
_SHORTEST_CUT = 10_000  # the fewest steps that thinning leaves of a series: more than a context and a horizon
_VALUES = "target.list.element.list.element"  # the path of the values in Parquet's schema
MEBIBYTE = 2**20


def in_steps(values: np.ndarray) -> np.ndarray:
    """Quantize one variate to whole numbers. Zeros, signs, gaps and small counts stay as they are."""
    seen = values[np.isfinite(values)].astype(np.float64)
    if not seen.any():
        return values
    changes = np.abs(np.diff(seen))
    step = np.quantile(changes[changes > 0], 0.25) / _STEPS_PER_CHANGE if changes.any() else abs(seen[0])
    if (seen == seen.round()).all():
        step = max(np.floor(step), 1.0)
    counts = np.round(values.astype(np.float64) / max(step, np.abs(seen).max() / _LARGEST_COUNT))
    return np.where(counts == 0, np.sign(values), counts)


def _cell(values: np.ndarray, exact: bool) -> pa.Array:
    """An entity's `values` [variates, time] as a list for each variate."""
    if exact:
        flat = pa.array(values.ravel())
    else:
        counts = np.concatenate([in_steps(variate) for variate in values])
        missing = ~np.isfinite(counts)
        flat = pa.array(np.where(missing, 0, counts).astype(np.int32), mask=missing)
    return pa.ListArray.from_arrays(np.arange(len(values) + 1, dtype=np.int32) * values.shape[1], flat)


def _table(sources: Sequence[Source], exact: bool, share: float) -> pa.Table:
    """About `share` of a dataset. Long series are cut to their latest steps, then entities are skipped."""
    cells = []
    steps = []
    starts = []
    for source in sources:
        kept_lengths = np.minimum(source.lengths, np.maximum(share * source.lengths, _SHORTEST_CUT))
        count = int(np.ceil(len(source.rows) * min(share * source.lengths.sum() / kept_lengths.sum(), 1)))
        for entity in (np.arange(count) * len(source.rows) // count).tolist():
            length = int(source.lengths[entity])
            first = length - int(kept_lengths[entity])
            cells.append(_cell(source.read(entity, np.arange(source.widths[entity]), first, length), exact))
            steps.append(f"{source.step}s")
            starts.append(int(source.starts[entity]) + first)  # only ever compared, to find aligned series
    offsets = np.cumsum([0, *map(len, cells)], dtype=np.int32)
    target = pa.ListArray.from_arrays(offsets, pa.concat_arrays(cells))
    return pa.table({"freq": steps, "start": pa.array(starts, pa.timestamp("s")), "target": target})


def _encoded(table: pa.Table, exact: bool) -> bytes:
    """The smallest Parquet file of `table`. Counts suit a dictionary, and smooth series their changes."""
    files = []
    encoding = "BYTE_STREAM_SPLIT" if exact else "DELTA_BINARY_PACKED"
    for options in ({}, {"use_dictionary": False, "column_encoding": {_VALUES: encoding}}):
        file = io.BytesIO()
        pq.write_table(table, file, compression="zstd", compression_level=12, **options)
        files.append(file.getvalue())
    return min(files, key=len)


def _size_cap(sizes: Sequence[int], budget: float) -> float:
    """The cap on each of `sizes` at which they add up to `budget`, or infinity if they already fit."""
    for done, size in enumerate(sorted(sizes)):
        cap = budget / (len(sizes) - done)
        if size > cap:
            return cap
        budget -= size
    return np.inf


def _manifest(sources: Sequence[Source]) -> bytes:
    text = io.StringIO()
    domains = {source.dataset: source.domain for source in sources}
    csv.writer(text).writerows([("dataset", "domain"), *domains.items()])
    return text.getvalue().encode()


def pack_corpus(
    sources: Sequence[Source], held_out: Collection[str], mebibytes: float, output: Path
) -> dict[str, float]:
    """Write `sources` to the new folder `output`. Returns the share that was kept of each thinned dataset."""
    if output.exists() and any(output.iterdir()):
        raise FileExistsError(f"{output} is not empty. Choose a new folder for the packed corpus.")
    datasets = defaultdict(list)
    for source in sources:
        datasets[source.dataset].append(source)

    def encode(name: str, share: float) -> bytes:
        return _encoded(_table(datasets[name], name in held_out, share), name in held_out)

    files = {name: encode(name, 1.0) for name in datasets}
    manifest = _manifest(sources)
    full_sizes = {name: len(file) for name, file in files.items() if name not in held_out}
    budget = mebibytes * MEBIBYTE - len(manifest)
    training_budget = budget - sum(len(files[name]) for name in datasets if name in held_out)
    shares: dict[str, float] = {}
    while sum(map(len, files.values())) > budget:
        if training_budget <= 0:
            raise ValueError(
                f"The corpus does not fit into {mebibytes:g} MiB, even with its datasets thinned. "
                "Allow more, or hold out fewer datasets, since those are kept whole."
            )
        cap = _size_cap(list(full_sizes.values()), training_budget)
        shares = {name: cap / full for name, full in full_sizes.items() if full > cap}
        files |= {name: encode(name, share) for name, share in shares.items()}
        size = sum(map(len, files.values()))
        training_budget -= max(size - budget, 0.02 * budget)  # files do not shrink quite in proportion

    output.parent.mkdir(parents=True, exist_ok=True)
    with atomic_path(output) as partial:
        partial.mkdir()
        (partial / "manifest.csv").write_bytes(manifest)
        for name, file in files.items():
            (partial / name).mkdir(parents=True, exist_ok=True)
            (partial / name / "data.parquet").write_bytes(file)
    return shares
