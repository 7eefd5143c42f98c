"""The workload streamed at 1 and 10 million draws, beside the run that keeps its draws in memory.

Each case has a process of its own, so that its peak memory is its own.
"""

import argparse
import json
import resource
import statistics
import subprocess
import sys
import tempfile

import harness

import syndemic as sy
from syndemic import sensitivity

MILLION = 1_000_000
CASES = (
    ("in memory, from a design", MILLION),
    ("in memory, from a ready table", MILLION),
    ("streamed", MILLION),
    ("streamed", 10 * MILLION),
    ("into a store", MILLION),
    ("into a store", 10 * MILLION),
)


def measure(way: str, count: int, device: str) -> dict[str, float]:
    model = harness.workload_model()

    def seconds(count: int) -> float:
        design = sensitivity.design(harness.workload_ranges(), count)
        draws = dict(design.items()) if way.endswith("table") else design
        call = sy.summarize if way == "streamed" else sy.simulate
        with tempfile.TemporaryDirectory() as folder:
            store = folder if way.endswith("store") else None
            request = {"draws": draws, "outputs": model.compartments, "store": store}
            return harness.timed(lambda: call(model, harness.YEARS, device=device, **request))[0]

    seconds(harness.DRAWS)
    # A mean, since the best of several short runs would flatter them against one long run.
    mean = statistics.fmean(seconds(count) for _ in range(5 if count <= MILLION else 1))
    unit = 1 if sys.platform == "darwin" else 1024
    return {"seconds": mean, "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cpu", help="cpu, gpu or all")
    parser.add_argument("--case", type=int, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.case is not None:
        print(json.dumps(measure(*CASES[arguments.case], arguments.device)))
        return
    sy.r0(harness.workload_model(), device=arguments.device)
    harness.print_machine("zarr")
    command = [sys.executable, __file__, "--device", arguments.device, "--case"]
    found = [json.loads(subprocess.check_output([*command, str(n)])) for n in range(len(CASES))]
    rates = [count / one["seconds"] for (_, count), one in zip(CASES, found, strict=True)]
    rows = [
        (way, f"{count:,}", f"{one['seconds']:.2f}", f"{rate:,.0f}", f"{one['peak'] / 2**30:.2f}")
        for (way, count), one, rate in zip(CASES, found, rates, strict=True)
    ]
    harness.print_table(("run", "draws", "seconds", "draws per second", "peak GiB"), rows)
    print(f"Ten times the draws took {found[3]['seconds'] / found[2]['seconds']:.1f} times as long")
    for at in (2, 3):
        what = f"{CASES[at][1]:,} streamed against the faster run in memory"
        harness.print_ratio(what, rates[at] / max(rates[:2]), 0.8)


if __name__ == "__main__":
    try:
        main()
    except sy.InputError as error:
        sys.exit(f"error: {error}")
