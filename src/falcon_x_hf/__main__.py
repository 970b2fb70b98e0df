"""`python -m falcon_x_hf`: the `falcon-x` command."""

from .cli.main import main

if __name__ == "__main__":
    raise SystemExit(main())
