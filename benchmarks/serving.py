"""The latency and the rate of `falcon-x serve`, on the loopback. It takes about a minute.

python benchmarks/serving.py
"""

import json
import os
import re
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import numpy as np
import pandas as pd

EXAMPLES = Path(__file__).parents[1] / "examples"
SECONDS = 5  # for each request and number of clients
CLIENTS = (1, 4)


def requests():
    """The inputs and the options of each request, by its name."""
    sales = pd.read_csv(EXAMPLES / "shop-sales.csv")
    plan = pd.read_csv(EXAMPLES / "shop-plan.csv")
    year = sales[["date", "sales"]].tail(365)
    chain = pd.concat(year.assign(item_id=item, sales=year["sales"] + item) for item in range(100))
    shop = {"target": "sales", "holidays": "US", "future_df": plan.to_dict("records")}
    return {
        "An array of 512 steps": (sales["sales"].tail(512).tolist(), {}),
        "A shop's 1,051 days, with a plan and holidays": (sales.to_dict("records"), shop),
        "100 series of 365 days": (chain.to_dict("records"), {"target": "sales"}),
    }


def latencies(address, body, seconds):
    """The time of each request that one client sends in so many `seconds`. It sends one at least."""
    times = []
    end = time.perf_counter() + seconds
    with httpx.Client(timeout=60, trust_env=False) as client:
        while not times or time.perf_counter() < end:
            start = time.perf_counter()
            client.post(f"{address}/forecast", content=body).raise_for_status()
            times.append(time.perf_counter() - start)
    return times


def measure(address):
    print("| Request, 28 steps ahead | Clients | Median | 95th percentile | Requests a second |")
    print("| --- | --- | --- | --- | --- |")
    for name, (inputs, options) in requests().items():
        body = json.dumps({"inputs": inputs, "parameters": options | {"prediction_length": 28}})
        latencies(address, body, 0)  # warms up
        for clients in CLIENTS:
            start = time.perf_counter()
            with ThreadPoolExecutor(clients) as pool:
                runs = [pool.submit(latencies, address, body, SECONDS) for _ in range(clients)]
            times = np.concatenate([run.result() for run in runs])
            rate = len(times) / (time.perf_counter() - start)
            median, slow = 1000 * np.quantile(times, [0.5, 0.95])
            print(f"| {name} | {clients} | {median:,.0f} ms | {slow:,.0f} ms | {rate:.1f} |", flush=True)


def main():
    command = [sys.executable, "-m", "falcon_x_hf", "serve", "--port", "0"]
    environment = os.environ | {"FALCON_X_TOKEN": ""}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as server:
        try:
            for line in server.stderr:
                if match := re.search(r"http://127\.0\.0\.1:\d+", line):
                    return measure(match[0])
                print(line, end="", file=sys.stderr)
            sys.exit("The server did not start.")
        finally:
            server.terminate()


if __name__ == "__main__":
    main()
