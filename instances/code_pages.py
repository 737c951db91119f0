"""Which Windows code page a file is in.

Statistical detectors need prose, and a table has only a few names. So a code page is taken only
if it alone spells those names in one alphabet, or alone spells them as known places.
"""

import re
from itertools import islice

from instances.errors import InputError
from instances.names import quoted
from instances.options import option_hint

_WESTERN = "àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœšž"
_LATIN_ALPHABETS = {
    "cp1252": (_WESTERN,),
    "cp1254": ("çğıİöşüâîû",),
    "cp1250": ("ąćęłńóśźż", "áäčďéěíĺľňóôŕřšťúůýž", "áéíóöőúüű", "ăâîşţ", "čćđšž"),
}
_ICELANDIC, _ICELANDIC_VOWELS = "áðéíóúýþæö", "áéíóúæ"
_WORD_IN_OWN_SCRIPT = {
    "cp1256": re.compile("[\u0621-\u06d2\u200c]+"),
    "cp1251": re.compile("[А-ЯЁЄІЇҐ]+|[А-ЯЁЄІЇҐ]?[а-яёєіїґ]+"),
}
_WORD = re.compile("(?:[A-Za-z]|[^\0-\x7f\xa0–—‘’“”„«»…·•×°€،؛؟\u200e\u200f])+")
_FOREIGN_RUN = re.compile(rb"[A-Za-z]{0,30}[\x80-\xff][A-Za-z\x80-\xff]{0,60}")
_WINDOWS_PAGES = ["cp874", "cp932", "gbk", "cp949", "cp950", *(f"cp125{i}" for i in range(9))]
_LONE_SYMBOLS = set("£¥©®§±²³µ")
_SAMPLE_BYTES, _SAMPLE_WORDS = 2**16, 2000


def code_page_of(data: bytes, place: str) -> str:
    sample = _foreign_words(data)
    _refuse_damaged_utf8(data, sample, place)
    readings: dict[str, str] = {}
    for page in (*_LATIN_ALPHABETS, *_WORD_IN_OWN_SCRIPT):
        text = sample.decode(page, errors="replace")
        if _is_well_spelled(text, page) and text not in readings.values():
            readings[page] = text
    if len(readings) > 1:
        readings = _best_known(readings)
    if len(readings) == 1:
        return next(iter(readings))
    line = data.count(b"\n", 0, data.find(sample.split(b" ")[0])) + 1
    pages = list(readings) or [_statistical_guess(sample)]
    shown = " or ".join(f"{quoted(sample.decode(page, 'replace'))} in {page}" for page in pages)
    raise InputError(
        f"{place}, line {line}: the encoding is in doubt; the text could be {shown}. "
        f"Save it as UTF-8, or {option_hint('encoding', *(readings or ['NAME']))}"
    )


def _refuse_damaged_utf8(data: bytes, sample: bytes, place: str) -> None:
    lenient = sample.decode("utf-8", errors="replace")
    if sum(not letter.isascii() for letter in lenient) > 3 * lenient.count("\ufffd"):
        try:
            data.decode("utf-8")
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(
                f"{place}, line {line}: a letter is in another encoding than the rest, which is "
                "UTF-8; type it again"
            ) from None


def _foreign_words(data: bytes) -> bytes:
    """The distinct words that have bytes beyond ASCII."""
    blocks = (data[start : start + _SAMPLE_BYTES] for start in range(0, len(data), _SAMPLE_BYTES))
    lines = (line for block in blocks if not block.isascii() for line in block.split(b"\n"))
    runs = (run for line in lines if not line.isascii() for run in _FOREIGN_RUN.findall(line))
    return b" ".join(dict.fromkeys(islice(runs, _SAMPLE_WORDS)))


def _words(text: str) -> list[str]:
    return [w for w in _WORD.findall(text) if not w.isascii() and not set(w) <= _LONE_SYMBOLS]


def _is_well_spelled(text: str, page: str) -> bool:
    words = _words(text)
    if page in _WORD_IN_OWN_SCRIPT:
        spelled = all(_WORD_IN_OWN_SCRIPT[page].fullmatch(word) for word in words)
        return spelled and any(len(word) > 1 for word in words)
    unaccented = sum(any(map(str.isascii, word)) for word in words)
    if 2 * unaccented < sum(len(word) > 1 for word in words):
        return False
    if page == "cp1250" and all(len(word) == 1 for word in words):
        return False
    letters = {letter for word in words for letter in word if not letter.isascii()}
    alphabets = list(_LATIN_ALPHABETS[page])
    # Turkish ğ, ı and ş share their bytes with Icelandic ð, ý and þ, but not with its vowels.
    if page == "cp1252" and letters & set(_ICELANDIC_VOWELS):
        alphabets.append(_ICELANDIC)
    return any(letters <= set(alphabet + alphabet.upper()) for alphabet in alphabets)


def _best_known(readings: dict[str, str]) -> dict[str, str]:
    from instances.builtin.gazetteer import count_place_names

    shared = set.intersection(*(set(_words(text)) for text in readings.values()))
    known = {
        page: count_place_names(
            [word for word in _words(text) if word not in shared and len(word) > 2][:10]
        )
        for page, text in readings.items()
    }
    return {page: readings[page] for page in readings if known[page] == max(known.values())}


def _statistical_guess(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_WINDOWS_PAGES).best()
    return best.encoding if best else "cp1252"
