"""Entry point of the `falcon-x` command.

Importing `falcon_x_hf` registers the model with Transformers, which takes seconds. The package puts
that off when this module started the process, so that `--help` and usage errors answer at once.
"""


def main() -> int:
    from falcon_x_hf.cli.main import main as run

    return run()
