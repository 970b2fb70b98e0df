"""Forecast a partitioned Parquet table on a Dask cluster.

The result is a folder of Parquet files with the rows of 'falcon-x forecast'. Without --scheduler,
a cluster is started on this machine, on the loopback address.

  falcon-x forecast-dask sales/ --id store item --target units --horizon 28 --output forecast/
"""

import argparse
import logging
import sys
from contextlib import ExitStack
from typing import Any

from ..forecasting.request import TableRequest
from ..tables.spec import FROM_THE_PLAN, TableSpec
from .options import add_model_arguments, add_options, count, given, request_options

# Dask has glibc hand every freed array back to the system, so each step would pay for its pages anew.
_KEEP_FREED_MEMORY = {"MALLOC_TRIM_THRESHOLD_": 128 << 20, "MALLOC_MMAP_THRESHOLD_": 32 << 20}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("table", metavar="TABLE", help="a Parquet file, folder, pattern or URL that every worker can read")
    add("--output", "-o", required=True, metavar="FOLDER", help="a new folder that every worker can write")
    add("--future", metavar="TABLE", help="a Parquet table of covariates that are known for the horizon")
    parser.set_defaults(quiet=False)
    add_options(parser, "forecast", TableRequest, without=["cross_learning"])
    add_options(parser, "reading", TableSpec, without=FROM_THE_PLAN)
    add_model_arguments(parser)
    cluster = parser.add_argument_group("cluster")
    cluster.add_argument("--partitions", type=count, metavar="N", help="tasks (default: as in the table)")
    add = cluster.add_mutually_exclusive_group().add_argument
    add("--scheduler", metavar="ADDRESS", help="a running Dask scheduler, such as tcp://host:8786")
    add("--workers", type=count, metavar="N", help="local processes (default: one per GPU, or core)")


def local_cluster(workers: int | None) -> Any:
    """A Dask cluster of single-threaded worker processes, which listen on loopback only."""
    import dask
    from distributed import LocalCluster

    setting = "distributed.nanny.pre-spawn-environ"
    with dask.config.set({setting: dask.config.get(setting) | _KEEP_FREED_MEMORY}):
        return LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            silence_logs=logging.ERROR,  # every shuffle logs its start and end as warnings
            dashboard_address=None,
            # Without a dashboard the scheduler still serves its health routes, so they need an address too.
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        )


def _default_workers(device: str | None) -> int | None:
    """The number of workers: one for each GPU, whose memory more would only share. None means one a core."""
    import torch

    if device in (None, "cuda"):
        return torch.cuda.device_count() or None
    return None if device == "cpu" else 1


def run(args: argparse.Namespace) -> None:
    from ..integrations.cluster.installation import require

    require("dask.dataframe", "distributed")
    from distributed import Client
    from fsspec.core import url_to_fs

    from ..files.atomic import atomic_path
    from ..integrations.cluster.forecasting import predict_dask
    from ..integrations.cluster.parquet import read_parquet

    options = request_options(args)
    TableRequest(**options)  # before a cluster is started
    options |= given(args, TableSpec) | {
        name: getattr(args, name) for name in ("model", "device", "dtype", "partitions")
    }
    store, place = url_to_fs(args.output)
    if store.exists(place) and store.ls(place):
        raise FileExistsError(f"Cannot write {args.output}: it is not empty. Give a new folder.")
    with ExitStack() as stack:
        # An object store has no rename, so a URL is written in place.
        output = args.output if "://" in args.output else stack.enter_context(atomic_path(args.output))
        table = read_parquet(args.table)
        future = None if args.future is None else read_parquet(args.future)
        cluster = args.scheduler or stack.enter_context(
            local_cluster(args.workers or _default_workers(args.device))
        )
        stack.enter_context(Client(cluster))
        predict_dask(table, future, **options).to_parquet(str(output), write_index=False)
    args.print_notes()
    print(f"wrote {args.output}", file=sys.stderr)
