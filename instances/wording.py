"""Phrases that the messages of every package share."""

from collections.abc import Iterable
from difflib import get_close_matches

LISTED_AT_MOST = 40


def counted(count: int, noun: str) -> str:
    """As in "1 run" and "1,200 runs"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(word: object, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else a list of them."""
    known = list(known)
    folded = {choice.lower(): choice for choice in reversed(known)}
    if nearest := get_close_matches(str(word).strip().lower(), folded, n=1):
        return f"Did you mean {folded[nearest[0]]!r}?"
    more = ", ..." if len(known) > LISTED_AT_MOST else "."
    return f"Choose from: {', '.join(known[:LISTED_AT_MOST])}{more}" if known else ""


def printable(text: str) -> str:
    """The text as one line that cannot steer a terminal."""
    words = " ".join(text.split())
    return "".join(c if c.isprintable() or c == "\u200c" else ascii(c)[1:-1] for c in words)
