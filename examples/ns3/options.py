"""The flags that the example and its benchmark share."""

import argparse
from collections.abc import Callable


def within(kind: type[float], least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= (value := kind(text)) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}")
        return value

    return number


def add_world_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cells", type=within(int, 1, 40), default=10, help="each has three users (10)")
    parser.add_argument(
        "--limit-dbm", type=within(float, -150, -30), default=-110.0, help="at the macro, on each subchannel (-110)"
    )
    parser.add_argument(
        "--duration-ms", type=within(int, 10, 60_000), default=500, help="simulated time to count traffic for (500)"
    )
