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
# DOS and the Macintosh keep their letters where Windows-1252 has signs or other letters, so only
# the place in the word gives them away. Each pattern stands beside words that it catches.
_MISPLACED = (
    # Signs that touch a letter.
    r"[‚¢§‰©®™•…¼½¾]_?[^\W\d_]|[^\W\d_][„¢§•‘¡]|(?<!\d)‚",  # Öl, Länge, Café
    r"[^\W\d_][“”«»][^\W\d_]|[a-z]{2}[£¥©¼½¾]|N¼|[\d.]§",  # Côte, Höhe, Perú, Nº
    r"[cit]…|[aeio]‰|€[A-Za-z]{2}|[A-Z]€[A-ZÇ]",  # Densità, België, Änderung
    r"\b¿|¿[a-z]|¡(?![A-Z][a-z])|(?<![\w)\]])[²³]",  # Tromsø, °C, ≤5
    r"[A-Z]µ[A-Z]|µ(?!m|rad|sec|str|kat)[a-z]{3}",  # Área
    r"(?<![\d%°«])\xa0[a-z]|[a-z]\xa0(?![\w(\[:?!€%–«»])",  # Málaga, Bogotá
    r"(?i:[aeiou])–[aeio]|o–t|[a-z]{2}–[a-z]{0,2}(?!\w)|—[a-z]|[a-z]—(?!\w)",  # España, Coût, López
    r"(?<!\S)([‚„…•ª«®¢£¥§©™‘’“”–—‰€])(?:\xa0|(?!\1))[‚„…•ª«®¢£¥§©™‘’“”–—‰€]",  # Russian units
    # Quotation marks without a partner.
    r"„(?!.*[“”])|‘(?!.*’)|”[a-z](?!.*”)",  # ändern, æble, öffnen
    r"\A[^“„”]*[^\W\d][“”]|\A[^‘]*[a-rt-z]’(?!\w)",  # Malmö, Lunedì, aquí
    # Apostrophes that neither follow an elided word nor come before an English ending.
    r"(?i:(?<!\b[cdjlmnost])(?<!qu|ll|un|rd)’(?!(?:[stdm]|ll|re|ve)\b)[a-z])",  # García
    r"\b(?i:[cdjlmnst])’(?:as?\b|[b-df-gj-np-tv-xz])",  # día, línea
    # Letters of the wrong case.
    r"[a-z][À-ÖØ-ÞŒ]|[A-Z][À-ÖØ-Þ][a-z]|Õ[^E]",  # São, l’eau
    r"(?<![a-z])[à-öø-ÿ][A-Z]|[A-Z]{2}[à-öø-ÿ]",  # °C, PRESIÓN
    # Letters where no Western language has them.
    r"\bæ(?:[gls]|m|mol)\b|[\d(\[Nn]ø\b|\b[cdkm]?mü\b|\b[km]ê\b",  # µm, 90°, m³, kΩ
    r"(?i:a|ei|ie|au|fu|me|gro)á|[eiou]á(?![bcdfgj-nprstvz])",  # Maß, Fußlänge, Stoß
    r"\b(?:[Öê]nd|à[a-z]|æ[aeiopuv])|[œŒ](?![uiUId]|so|no|tu)",  # Índice, Óleo, Širina, år
    r"(?:[aou]|ie)ä|[ei]äs(?:ki|tw)|äes\b",  # Gdańsk, Fiński, Regiões
    r"ç(?![aouãõáâéêíóôúû])|[b-z]ì(?<![ds]ì)",  # Košice, Nový
)
# In those pages these bytes are capitals, signs or parts of boxes, which no word has in this place.
_SURELY_WESTERN = re.compile("[A-Za-z][éèêíóôöüñâß][a-z]|[a-zäöü][éóß]|°")
# The rivals of Windows-1252 for Western words. cp437 and cp865 have most of the letters of cp850.
_OLD_WESTERN = ("cp850", "mac_roman")


def decode_by_guess(data: bytes) -> tuple[str, str]:
    """Return the text and its encoding, with a warning unless it is plainly Western."""
    spans = _sample_words(data)
    for encoding in _candidates(data, spans):
        with suppress(UnicodeDecodeError):
            text = _with_strays(data) if encoding == "UTF-8" else data.decode(encoding)
            doubtful = _doubtful(data, spans, _WESTERN)
            if encoding != _WESTERN or doubtful:
                example = (doubtful or data[spans[0]]).decode(encoding, "replace")
                strays = f", with its stray bytes as {_WESTERN}" if encoding == "UTF-8" else ""
                warn(
                    f"The file is not valid UTF-8, so its encoding was guessed: {encoding}"
                    f"{strays}. If labels such as {example!r} are garbled, pass --encoding, "
                    "such as cp850 or cp852 for DOS, or mac_roman.",
                    UserWarning,
                )
            return text, encoding
    raise DataError(
        "The file is not valid UTF-8, and its encoding cannot be guessed. "
        "Name it with --encoding, or save the file as UTF-8."
    )


def _sample_words(data: bytes) -> list[slice]:
    """Find the words around an even sample of the bytes beyond ASCII, and the first of each."""
    codes = np.frombuffer(data, np.uint8)
    places = np.flatnonzero(codes > 127)
    firsts = [data.index(code) for code in np.flatnonzero(np.bincount(codes[places])).tolist()]
    words = {}
    for place in sorted([*firsts, *places[:: len(places) // _SAMPLE_WORDS + 1].tolist()]):
        before = data[max(place - _LONGEST_WORD, 0) : place]
        start = place - len(_WORD_BYTES.findall(before[::-1])[0])
        word = _WORD_BYTES.findall(data, start, place + _LONGEST_WORD)[0]
        words[start] = slice(start, start + len(word))
    return list(words.values())


def _candidates(data: bytes, spans: list[slice]) -> Iterator[str]:
    """Yield encodings, the likeliest first."""
    words = [data[span] for span in spans]
    sample = b" ".join(words)
    as_utf8 = sample.decode(errors="surrogateescape")
    if 2 * len(_STRAY.findall(as_utf8)) <= sum(not letter.isascii() for letter in as_utf8):
        yield "UTF-8"
    # On a few Latin words charset-normalizer is no better than chance: it reads Pièce as Pičce.
    if 2 * sum(bool(_OTHER_SCRIPT.search(word)) for word in words) < len(words):
        yield _WESTERN
        yield from (page for page in _OLD_WESTERN if not _doubtful(data, spans, page))
    from charset_normalizer import from_bytes

    yield from (match.encoding for match in from_bytes(sample, cp_isolation=list(_OTHERS)))
    yield _WESTERN


def _with_strays(data: bytes) -> str:
    def as_western(stray: re.Match[str]) -> str:
        return stray[0].encode(errors="surrogateescape").decode(_WESTERN, "replace")

    return _STRAY.sub(as_western, data.decode(errors="surrogateescape"))


def _doubtful(data: bytes, spans: list[slice], encoding: str) -> bytes | None:
    """Return a word that is not Western in this encoding, or that seems to be misread in it."""
    for word in dict.fromkeys(data[span] for span in spans):
        if not _is_western(word.decode(encoding, "replace")):
            return word
    # A line for each word, with the character on either side.
    lines = [data[max(span.start - 1, 0) : span.stop + 1] for span in spans]
    lines = [re.sub(rb'[\s,;"]', b" ", line) for line in lines]
    sample = b"\n".join(lines).decode(encoding, "replace")
    if _SURELY_WESTERN.search(sample) or not (
        found := re.search("|".join(_MISPLACED), sample, re.DOTALL)
    ):
        return None
    return data[spans[sample.count("\n", 0, found.end() - 1)]]


def _is_western(word: str) -> bool:
    """Return whether one Western language has the letters of a word."""
    letters = _SIGNS.sub("", word).lower()
    accented = {letter for letter in letters if not letter.isascii()}
    if accented == set(letters):
        return letters in ("", "à", "é", "ø")
    return any(accented <= set(alphabet) for alphabet in _ALPHABETS)
