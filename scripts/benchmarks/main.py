"""Measure speed and accuracy. Times are ratios to the yardstick, which is measured in the same run."""

import argparse
import os
import platform
import tempfile
import warnings
from pathlib import Path

import accuracy
import beside_release
import books
import commands
import kernels
import long_files
import products
import projections
import quarter
import real_books
import solves
import variance
from timing import yardstick

import glwb_dask as glwb

PARTS = {
    "solve": solves.single_solves,
    "release": beside_release.valuations,
    "release-commands": beside_release.commands,
    "threads": solves.thread_scaling,
    "terms": solves.cost_of_terms,
    "products": products.cost_of_products,
    "mixtures": products.errors_of_mixtures,
    "real-book": real_books.times,
    "real-book-errors": real_books.errors,
    "real-projection": real_books.projection,
    "ten-million": real_books.ten_million,
    "avx2": solves.narrow_vectors,
    "monte-carlo": solves.monte_carlo,
    "kernels": kernels.share_of_peak,
    "references": accuracy.against_references,
    "estimates": accuracy.error_estimates,
    "error-time": accuracy.error_against_time,
    "start": commands.start_up,
    "paper": commands.paper,
    "engine": commands.engine_overhead,
    "slots": commands.busy_slots,
    "workers": commands.worker_scaling,
    "books": books.books,
    "clock": variance.cost_of_the_clock,
    "clock-errors": variance.clocks_against_monte_carlo,
    "quarter": quarter.quarter_end,
    "projections": projections.projected_books,
    "projection-errors": projections.errors_of_projections,
    "mean-loss": projections.mean_losses,
    "files": commands.reading_files,
    "long-files": long_files.long_files,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (default: all)")
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}")
    warnings.simplefilter("ignore", glwb.Note)
    glwb.value()
    print(f"{platform.machine()}, {os.cpu_count()} cores. One yardstick is {yardstick():.2f} s.", flush=True)
    home = Path.cwd()
    for name in names:
        print(f"\n## {name}: {PARTS[name].__doc__}", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            os.chdir(scratch)
            PARTS[name]()
            os.chdir(home)


if __name__ == "__main__":
    main()
