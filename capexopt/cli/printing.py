"""Output to a reader that may leave early, as `head` does."""

import os
import sys


def stop_printing() -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def show(*lines: str) -> None:
    """For a command whose exit status still has something to say once its reader has left."""
    try:
        print(*lines, sep="\n", flush=True)
    except BrokenPipeError:
        stop_printing()
