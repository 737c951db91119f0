"""The STORE argument of the commands that read a store."""

import argparse
import os


def add_store_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("store", metavar="STORE", help="a store's path or URL, or its study file")


def store_from(args: argparse.Namespace) -> str:
    if args.store.lower().endswith(".toml") and os.path.isfile(args.store):
        from flows.study.reading import read_study

        return str(read_study(args.store).store)
    return str(args.store)
