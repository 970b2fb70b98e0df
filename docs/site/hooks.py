"""MkDocs hooks. The site has the repository's layout, so that one relative link works in both."""

import json
import pkgutil
import re
from pathlib import Path

from mkdocs.structure.files import File, Files, InclusionLevel

from falcon_x_hf.common.options import declared

ROOT = Path(__file__).parents[2]
PUBLISHED = [
    "README.md",
    "CHANGELOG.md",
    "CONTRIBUTING.md",
    "LICENSE",
    "model_card.md",
    "benchmarks/README.md",
    "docs/*.md",
    "docs/**/*.png",
    "docs/site/*.css",
    "examples/*.*",
]
NOTEBOOK_LINK = re.compile(r"\.ipynb\)")  # on the site, it leads to the notebook's page
OPTIONS = re.compile(r"^<!-- options of (\S+) -->$", re.MULTILINE)


def on_files(files, config):
    of_the_theme = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path.relative_to(ROOT).as_posix() for pattern in PUBLISHED for path in ROOT.glob(pattern)]
    place = str(ROOT), config.site_dir, config.use_directory_urls
    ours = [File(path, *place, inclusion=InclusionLevel.INCLUDED) for path in paths]
    notebooks = [
        File.generated(config, path.removesuffix(".ipynb") + ".md", content=notebook_page(ROOT / path))
        for path in paths
        if path.endswith(".ipynb")
    ]
    return Files(of_the_theme + ours + notebooks)


def on_page_markdown(markdown, **_):
    markdown = NOTEBOOK_LINK.sub(".md)", markdown)
    return OPTIONS.sub(lambda line: options_table(pkgutil.resolve_name(line[1])), markdown)


def notebook_page(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    forms = {"markdown": "{}", "code": "```python\n{}\n```"}
    first, *rest = (forms[cell["cell_type"]].format("".join(cell["source"])) for cell in cells)
    download = f'<a href="{path.name}" download>Download the notebook</a> and run it to see its outputs.'
    return "\n\n".join([first, download, *rest])


def options_table(kind):
    """The options that a dataclass declares itself. Those of its base have a table of their own."""
    rows = ["| In Python | Default | Meaning |", "| --- | --- | --- |"]
    for name, field in declared(kind).items():
        if name in kind.__annotations__:
            flag = f" Command line: `{field.metadata['flag']}`." if field.metadata["flag"] else ""
            rows.append(f"| `{name}` | `{field.default!r}` | {field.metadata['help']}{flag} |")
    return "\n".join(rows)
