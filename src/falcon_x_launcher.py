"""Entry point of the `falcon-x` command.

Importing `falcon_x_hf` registers the model with Transformers, which takes seconds. The package puts
that off when this module started the process, so that `--help` and usage errors answer at once.
"""

import gc


def main() -> int:
    # The imports make a million objects that live to the end. Searching them for garbage, again and again
    # on the way and once more at exit, would take a fifth of a short command's time.
    gc.set_threshold(1_000_000)
    gc.callbacks.append(lambda *_: gc.set_threshold(100_000))  # a long command must still collect
    from falcon_x_hf.cli.main import main as run

    code = run()
    gc.freeze()
    return code
