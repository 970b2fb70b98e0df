"""What Dask needs installed, here and on the cluster."""

import importlib
import importlib.util

_PACKAGE = "falcon_x_hf"


def require(*modules: str) -> None:
    """Import Dask's `modules`, or say how to install them."""
    try:
        for module in modules:
            importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            'Forecasting on Dask needs Dask: pip install "dask[dataframe]" distributed'
        ) from error


def check_workers() -> None:
    """Name the workers that lack this package, which they would report as a task that cannot be unpickled."""
    from dask.base import get_scheduler

    client = getattr(get_scheduler(), "__self__", None)
    if client is None or not hasattr(client, "run_on_scheduler"):
        return
    specs = client.run(importlib.util.find_spec, _PACKAGE)
    lacking = [address for address, spec in specs.items() if spec is None]
    if lacking:
        raise ImportError(
            f"{_PACKAGE} is not installed on {len(lacking)} of the workers, such as {lacking[0]}. On each of "
            'them and on the scheduler, run pip install ".[dask]" in a clone of the project.'
        )
