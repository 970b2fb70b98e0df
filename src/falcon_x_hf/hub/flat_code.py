"""A checkpoint's code. Transformers loads only flat siblings, so the package's folders become prefixes."""

import re
from importlib.util import resolve_name
from pathlib import Path

CONFIG_MODULE, MODEL_MODULE, PIPELINE_MODULE = _ENTRIES = "model.configuration", "model.modeling", "pipeline"
IS_FLAT = __name__.startswith("transformers_modules")  # this file is running from a checkpoint

_IMPORT = re.compile(r"(?<=from )\.[\w.]*(?= import )")
_ROOT = "package"


def flat_name(module: str) -> str:
    """The name under which a module is saved. The prefix keeps it apart from a user's own scripts."""
    return f"falcon_x_{module.replace('.', '_')}"


def _flatten(module: str, pending: list[str]) -> str:
    """The module's text with flat imports. The modules that it imports join `pending`."""
    parent = f"{_ROOT}.{module}".rpartition(".")[0]

    def rewrite(found: re.Match[str]) -> str:
        pending.append(resolve_name(found[0], parent).removeprefix(f"{_ROOT}."))
        return f".{flat_name(pending[-1])}"

    path = Path(__file__).parents[1].joinpath(*module.split(".")).with_suffix(".py")
    return _IMPORT.sub(rewrite, path.read_text(encoding="utf-8"))


def checkpoint_code() -> dict[str, str]:
    """The text of each file that a checkpoint needs to forecast without the package, by file name."""
    texts: dict[str, str] = {}
    pending = list(_ENTRIES)
    while pending:
        if (module := pending.pop()) not in texts:
            texts[module] = _flatten(module, pending)
    # Transformers fetches a missing file only if an entry itself imports it.
    for entry in _ENTRIES:
        others = sorted(flat_name(module) for module in texts if module != entry)
        texts[entry] += "\n\nif False:\n" + "".join(f"    from .{name} import _\n" for name in others)
    return {f"{flat_name(module)}.py": text for module, text in texts.items()}


def save_code(folder: Path) -> None:
    if not IS_FLAT:  # Transformers copies code that is flat already
        for name, text in checkpoint_code().items():
            (folder / name).write_bytes(text.encode())
