"""A benchmark's results, saved after every task so that a stopped run continues."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from ...files.atomic import atomic_path
from .tasks import Row


class Results:
    """Rows by task, in a CSV of the benchmark's format and a record `<CSV>.run.json` of what made them.

    A run continues from the record, and only if its `settings` are the same. Without a path nothing is saved.
    """

    def __init__(self, path: Path | None, settings: dict[str, Any], overwrite: bool = False) -> None:
        self._path = path
        self._settings = settings
        self._tasks: dict[str, dict[str, Any]] = {}
        if path is not None and path.exists() and not overwrite:
            self._tasks = _read_record(path, settings)
            self._save()  # a run stopped between the two files left the CSV one row short

    def get(self, task: str, fingerprint: str) -> Row | None:
        """The task's saved row, unless its definition or data has changed since."""
        saved = self._tasks.get(task)
        return saved["row"] if saved and saved["fingerprint"] == fingerprint else None

    def add(self, task: str, fingerprint: str, row: Row) -> None:
        """Keep a task's row, and save the results."""
        self._tasks[task] = {"fingerprint": fingerprint, "row": row}
        self._save()

    def _save(self) -> None:
        if self._path is None:
            return
        with atomic_path(_record_path(self._path)) as record:
            record.write_text(
                json.dumps({"settings": self._settings, "tasks": self._tasks}), encoding="utf-8"
            )
        with atomic_path(self._path) as table:
            pd.DataFrame([saved["row"] for saved in self._tasks.values()]).to_csv(table, index=False)


def _record_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.run.json")


def _read_record(path: Path, settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    advice = "Choose another --output, or pass --overwrite to start again."
    try:
        record = json.loads(_record_path(path).read_text(encoding="utf-8"))
        earlier = dict(record["settings"])
        tasks = dict(record["tasks"])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise ValueError(
            f"{path} exists, but no readable {_record_path(path).name} says which run wrote it. {advice}"
        ) from error
    changed = [key for key in settings | earlier if earlier.get(key) != settings.get(key)]
    if changed:
        raise ValueError(f"{path} holds the results of a run that differs in: {', '.join(changed)}. {advice}")
    return tasks
