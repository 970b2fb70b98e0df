"""Windows of the datasets that the bundled recipe holds out of training."""

import functools
import tempfile
from pathlib import Path

from measure import Settings

from falcon_x_hf.pretraining.data.corpus import Source, open_corpus
from falcon_x_hf.pretraining.recipe import load_recipe
from falcon_x_hf.pretraining.validation import ValidationTask, validation_tasks


@functools.cache
def _sources(data: Path) -> list[Source]:
    """Only the held-out datasets are opened, through links, as the whole corpus is slow to prepare."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for name in load_recipe("tiny").validation_datasets:
            for file in (*data.glob(f"{name}/*"), *data.glob(f"{name}.*")):
                link = Path(folder, "data", file.relative_to(data))
                link.parent.mkdir(parents=True, exist_ok=True)
                link.symlink_to(file.resolve())
        return open_corpus(Path(folder, "data"), Path(folder, "cache"))


def validation_windows(settings: Settings, rows: int, context: int) -> list[ValidationTask]:
    if settings.data is None:
        raise FileNotFoundError("Accuracy needs the pre-training corpus: give --data FOLDER.")
    return validation_tasks(_sources(settings.data), rows, context)
