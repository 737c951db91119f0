"""`hubgrid ui`: serve the Prefect UI on the history of past runs."""

import argparse
import time


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "--port", type=_port, metavar="N", help="on 127.0.0.1 (default: 4200, or any free one)"
    )
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port, from 0 to 65535")
    return int(text)


def execute(args: argparse.Namespace) -> int:
    """Serve the UI until stopped."""
    import webbrowser

    from flows import configured_api, own_server

    if api := configured_api():
        print(f"PREFECT_API_URL is set, so your runs are at {api.ui}")
        return 0
    with own_server(args.port) as api:
        api.wait()
        from flows import crash_dead_runs

        with api.in_use():
            crash_dead_runs()
        print(f"Prefect UI: {api.ui}\nCtrl-C stops it.", flush=True)
        if not args.no_browser:
            webbrowser.open(api.ui)
        assert api.server
        while True:
            time.sleep(1)
            api.server.require_alive()
