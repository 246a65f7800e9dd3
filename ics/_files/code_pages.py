"""Text that is not valid UTF-8, and does not say what it is instead."""

import re
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ics._errors import DataError, warn

_WESTERN = "Windows-1252"
# What spreadsheets and instruments write for other scripts. Rarer pages only win by chance.
_OTHERS = (
    *("cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("koi8_r", "cp866", "cp932", "euc_jp", "gb18030", "cp950", "cp949"),
)
_SAMPLE_WORDS, _LONGEST_WORD = 1000, 40
# The second byte of an East Asian character may be any from @ on.
_WORD_BYTES = re.compile(rb"[@-\xff]*")
# Other scripts have no ASCII letters between their own. A run of one sign, as in €€€, is no word.
_OTHER_SCRIPT = re.compile(rb"([\x80-\xff])(?!\1\1)[\x80-\xff]{2}")
_STRAY = re.compile("[\udc80-\udcff]")
# The signs of Western text. Before a letter, £ and ³ are rather the Polish Ł and ł.
_SIGNS = re.compile(r"[€¢°ºªµ²¼½¾±×÷·‰§©®™•…–—‘’‚“”„«»´\xa0]|[£¥³](?![^\W\d])|^[¿¡]")
# French, German, Spanish, Portuguese, Italian and the Nordic languages.
_ALPHABETS = ("àâçéèêëîïôœùûü", "äöüß", "áéíñóúü", "áâãàçéêíóôõú", "àèéìòù", "æøåäöé")


def decode_by_guess(data: bytes) -> tuple[str, str]:
    """Return the text and its encoding, with a warning unless it is plainly Western."""
    words = _sample_words(data)
    for encoding in _candidates(words):
        with suppress(UnicodeDecodeError):
            text = _with_strays(data) if encoding == "UTF-8" else data.decode(encoding)
            doubtful = [word for word in dict.fromkeys(words) if not _is_western(word)]
            if encoding != _WESTERN or doubtful:
                example = (doubtful or words)[0].decode(encoding, "replace")
                strays = f", with its stray bytes as {_WESTERN}" if encoding == "UTF-8" else ""
                warn(
                    f"The file is not valid UTF-8, so its encoding was guessed: {encoding}"
                    f"{strays}. If labels such as {example!r} are garbled, pass --encoding.",
                    UserWarning,
                )
            return text, encoding
    raise DataError(
        "The file is not valid UTF-8, and its encoding cannot be guessed. "
        "Name it with --encoding, or save the file as UTF-8."
    )


def _sample_words(data: bytes) -> list[bytes]:
    """Return the words around an even sample of the bytes beyond ASCII. Numbers tell nothing."""
    places = np.flatnonzero(np.frombuffer(data, np.int8) < 0)
    words = {}
    for place in places[:: len(places) // _SAMPLE_WORDS + 1].tolist():
        before = data[max(place - _LONGEST_WORD, 0) : place]
        start = place - len(_WORD_BYTES.findall(before[::-1])[0])
        words[start] = _WORD_BYTES.findall(data, start, place + _LONGEST_WORD)[0]
    return list(words.values())


def _candidates(words: list[bytes]) -> Iterator[str]:
    """Yield encodings, the likeliest first."""
    sample = b" ".join(words)
    as_utf8 = sample.decode(errors="surrogateescape")
    if 2 * len(_STRAY.findall(as_utf8)) <= sum(not letter.isascii() for letter in as_utf8):
        yield "UTF-8"
    # On a few Latin words charset-normalizer is no better than chance: it reads Pièce as Pičce.
    if 2 * sum(bool(_OTHER_SCRIPT.search(word)) for word in words) < len(words):
        yield _WESTERN
    from charset_normalizer import from_bytes

    yield from (match.encoding for match in from_bytes(sample, cp_isolation=list(_OTHERS)))
    yield _WESTERN


def _with_strays(data: bytes) -> str:
    def as_western(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode(_WESTERN, "replace")

    return _STRAY.sub(as_western, data.decode(errors="surrogateescape"))


def _is_western(word: bytes) -> bool:
    """Return whether one Western language could spell a word so, in Windows-1252."""
    letters = _SIGNS.sub("", word.decode(_WESTERN, "replace")).lower()
    accented = {letter for letter in letters if not letter.isascii()}
    if accented == set(letters):
        return letters in ("", "à", "é", "ø")
    return any(accented <= set(alphabet) for alphabet in _ALPHABETS)
