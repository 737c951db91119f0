"""The options that say where a study's runs are solved, and which."""

import argparse


def add_cluster_options(parser: argparse.ArgumentParser) -> None:
    where = parser.add_mutually_exclusive_group()
    where.add_argument(
        "--workers", type=int, metavar="N", help="local workers (default: one a core)"
    )
    where.add_argument("--scheduler", metavar="ADDRESS", help="use this running Dask scheduler")
    parser.add_argument("--retry-failed", action="store_true", help="solve failed cells again")
