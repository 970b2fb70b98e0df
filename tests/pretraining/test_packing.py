import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from falcon_x_hf.pretraining.data.corpus import open_corpus
from falcon_x_hf.pretraining.data.frequencies import MONTH
from falcon_x_hf.pretraining.data.packing import MEBIBYTE, in_steps, pack_corpus

SHAPES = {"long": (1, 1, 80_000), "many": (200, 2, 200), "small": (2, 3, 50), "held_out": (3, 2, 300)}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("corpus"), np.random.default_rng(0)
    for name, shape in SHAPES.items():
        values = rng.standard_normal(shape).cumsum(-1)
        values[..., -3] = np.nan
        pq.write_table(
            pa.table({"freq": ["MS"] * shape[0], "target": values.tolist()}), folder / f"{name}.parquet"
        )
    (folder / "manifest.csv").write_text("dataset,domain\nsmall,health\n")
    return {source.dataset: source for source in open_corpus(folder, folder / "cache")}


def first_entity(source):
    return source.read(0, np.arange(source.widths[0]), 0, source.lengths[0])


def test_a_corpus_is_thinned_to_its_budget_from_the_largest_datasets(sources, tmp_path):
    output = tmp_path / "packed"
    shares = pack_corpus(list(sources.values()), ["held_out"], 0.08, output)
    assert 0.06 < sum(path.stat().st_size for path in output.rglob("*.*")) / MEBIBYTE <= 0.08
    packed = {source.dataset: source for source in open_corpus(output, tmp_path / "cache")}
    assert set(shares) == {"long", "many"} and {source.step for source in packed.values()} == {MONTH}
    assert packed["long"].lengths[0] < 80_000 and len(packed["many"].rows) < 200
    assert packed["small"].domain == "health" and len(packed["small"].rows) == 2
    np.testing.assert_array_equal(first_entity(packed["held_out"]), first_entity(sources["held_out"]))
    found = first_entity(packed["long"])[0]
    np.testing.assert_array_equal(found, in_steps(first_entity(sources["long"])[0, -len(found) :]))


def test_a_budget_that_is_too_small_is_refused_and_leaves_nothing(sources, tmp_path):
    with pytest.raises(ValueError, match="does not fit into"):
        pack_corpus(list(sources.values()), ["held_out"], 0.01, tmp_path / "packed")
    assert not any(tmp_path.iterdir())


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e12])
def test_rounding_is_small_beside_the_changes_in_any_unit(unit):
    values = unit * (1000 + np.random.default_rng(0).standard_normal(500).cumsum())
    counts = in_steps(values)
    error = counts * (values.sum() / counts.sum()) - values
    assert np.abs(error).max() < 0.05 * np.abs(np.diff(values)).mean()


def test_counts_zeros_signs_and_gaps_are_kept():
    counts = np.array([0, 3, np.nan, 1, 0, 12, 7])
    np.testing.assert_array_equal(in_steps(counts), counts)
    values = np.array([0, 1e-3, np.nan, 250.5, -1e-3, -90.5, 400.5])
    np.testing.assert_array_equal(np.sign(in_steps(values)), np.sign(values))
