import math

import pytest

from hubgrid.wording import compact, number, one_line, percent


@pytest.mark.parametrize(
    ("share", "text"),
    [
        (0, "0%"),
        (1e-9, "<0.001%"),
        (0.01234, "1.2%"),
        (0.99999, ">99.9%"),
        (1, "100%"),
        (12, "1,200%"),
    ],
)
def test_a_share_is_never_rounded_to_none_or_all(share, text):
    assert percent(share) == text


def test_numbers_keep_every_digit_before_the_point():
    values = [13240204621.4, 60391.251, 100, -0.0, 1e-7, math.inf, math.nan]
    texts = ["13,240,204,621", "60,391.25", "100", "0", "1e-07", "∞", "–"]
    assert [number(value) for value in values] == texts
    assert [compact(value) for value in (9999, 12500, 2.5e9)] == ["9,999", "12.5k", "2.5G"]


def test_a_line_loses_its_controls_and_keeps_its_persian_joiners():
    assert one_line("a\x1b[0m\n\u202eمی\u200cرود") == "a [0m می\u200cرود"
