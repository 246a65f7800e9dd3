"""From a file's bytes to its text: streams, archives and code pages."""

import bz2
import codecs
import gzip
import json
import lzma

import pandas as pd
import pytest

import ics
from ics._io.reader import packed
from ics._io.reader.code_pages import decode_by_guess
from tests.io.writers import csv, xlsx, zipped
from tests.support import skewed_sources

NUMBERS = pd.DataFrame(skewed_sources(12, 3).round(9), columns=list("abc"))
TEXT = csv(NUMBERS)
PACKERS = [gzip.compress, bz2.compress, lzma.compress]
LICENCE = "Licence, version 2.0\n\n1. You may copy it.\n2. You may change it.\n3. No warranty.\n"


def with_names(names):
    return csv(NUMBERS.assign(name=(names * 12)[:12])).decode()


@pytest.mark.parametrize("chunk", [7, 2**20])
@pytest.mark.parametrize("padding", [b"", bytes(8)])
@pytest.mark.parametrize("pack", PACKERS)
def test_every_stream_is_read(read, monkeypatch, pack, padding, chunk):
    monkeypatch.setattr(packed, "_CHUNK", chunk)
    streams = (pack(part) + padding for part in (TEXT[:100], b"", TEXT[100:]))
    pd.testing.assert_frame_equal(read(b"".join(streams)).numbers, NUMBERS)


@pytest.mark.parametrize("pack", PACKERS)
def test_no_later_stream_is_dropped(read, pack):
    second = pack(TEXT[TEXT.index(b"\n") + 1 :])
    flipped = [second[:k] + bytes([second[k] ^ 255]) + second[k + 1 :] for k in (0, 40)]
    for tail in (*flipped, second[:3], second[:-9], b"1,2,3\n"):
        with pytest.raises(ics.DataError, match="damaged"):
            read(pack(TEXT) + tail)


@pytest.mark.parametrize("name", ["licenses_2024.csv", "LICENSE", "data/readme.txt"])
@pytest.mark.parametrize(
    "content",
    [TEXT, TEXT.replace(b",", b" "), TEXT.decode().encode("utf-16"), xlsx(NUMBERS)],
    ids=["csv", "spaces", "utf-16", "xlsx"],
)
def test_a_second_table_is_never_taken_for_a_notice(read, name, content):
    with pytest.raises(ics.DataError, match="zip archive of 2 files"):
        read(zipped({name: content, "counties.csv": TEXT}))


def test_the_report_names_the_member_that_was_read(run, tmp_path):
    path = tmp_path / "t.zip"
    path.write_bytes(zipped({"LICENSE.txt": LICENCE, "README": "", "d/licenses.csv": TEXT}))
    assert "d/licenses.csv" in run(["fit", str(path)]).out
    assert json.loads(run(["fit", str(path), "--json"]).out)["member"] == "d/licenses.csv"


@pytest.mark.parametrize(
    "names",
    ["Pièce", "Müller Größe", "São Peña Tromsø", "µg/m³ °C ½", "l’été – “x”", "€€€ £", "Ø à"],
)
def test_western_text_is_read_without_a_word(read, names):
    table = read(with_names(names.split()).encode("cp1252"))
    assert set(table.labels["name"]) == set(names.split())


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Деталь"),
        ("cp1251", "Москва Казань Омск"),
        ("koi8_r", "Москва Казань Омск"),
        ("cp1253", "Αθήνα Πάτρα Λάρισα"),
        ("cp932", "東京 大阪 名古屋"),
        ("gbk", "北京 上海 广州 深圳"),
        ("euc_kr", "서울 부산 대구"),
        ("cp1252", "Þór Guðrún"),
    ],
)
def test_another_script_is_guessed_with_a_warning(read, encoding, names):
    with pytest.warns(UserWarning, match="encoding was guessed"):
        table = read(with_names(names.split()).encode(encoding))
    assert set(table.labels["name"]) == set(names.split())


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1250", "Łódź"),
        ("cp1250", "Příbram"),
        ("cp1254", "Muğla"),
        ("cp1251", "Ж"),
        ("gbk", "男"),
    ],
)
def test_a_guess_that_may_be_wrong_is_never_silent(read, encoding, name):
    content = with_names([name]).encode(encoding)
    with pytest.warns(UserWarning, match="pass --encoding"):
        read(content)
    assert read(content, encoding=encoding).labels["name"][0] == name


OLD_PAGES = {
    "cp437": "Länge Höhe Öl Straße Maß Meßwert Café Température Côte Coût Densità Málaga Bogotá "
    "Perú López Malmö öffnen ändern België µm °C 90° kΩ schließt Fußzeile Stoß",
    "cp850": "Stärke São PRESIÓN Área Índice Óleo Regiões m³ æble",
    "cp865": "Længde VÆRDI",
    "cp852": "Gdańsk dzień Fiński Košice Nový Imię Širina",
    "cp857": "Muğla",
    "cp866": "кг как Да Вес",
    "mac_roman": "García día Línea aquí España López Perú Änderung Straße Tromsø år °C ≤5 l’eau Nº",
}


@pytest.mark.parametrize("encoding", OLD_PAGES)
def test_one_word_of_dos_or_the_macintosh_is_enough_for_a_warning(encoding):
    for word in OLD_PAGES[encoding].split():
        with pytest.warns(UserWarning, match="encoding was guessed"):
            decode_by_guess(f"a,{word},b\n1,2,3\n".encode(encoding))


def test_the_warning_shows_the_misread_word_and_the_flag_mends_it(read):
    content = with_names(["5µ", "Länge"]).encode("mac_roman")
    with pytest.warns(UserWarning, match="'LŠnge'.*mac_roman"):
        read(content)
    assert read(content, encoding="mac_roman").labels["name"][1] == "Länge"


def test_a_rare_word_is_not_lost_among_many_plain_ones():
    with pytest.warns(UserWarning, match="Garc’a"):
        decode_by_guess(("µg,García\n" + "µg,x\n" * 5000).encode("mac_roman"))


@pytest.mark.parametrize(("encoding", "name"), [("cp850", "Müller"), ("mac_roman", "Pièce")])
def test_western_words_that_windows_cannot_have_written_are_read(read, encoding, name):
    with pytest.warns(UserWarning, match=f"guessed: {encoding}"):
        assert read(with_names([name]).encode(encoding)).labels["name"][0] == name


def test_windows_signs_and_letters_in_their_places_raise_no_doubt():
    words = "Länge Málaga Suárez Bogotá Français cœur Lunedì Luleå Ærø ÉTÉ SÃO µmol m² t½ ±5 k€ £5"
    words += " ¿Qué? ¡Hola! O’Brien it’s d’eau dell’acqua ‘x’ “x” „x“ «x» ”x” Acme™ Acme® 5‰ §3 1º"
    words += " min–max 1–2 Nord–Süd 5\xa0mm 5\xa0€ Prix\xa0: Jean\xa0Roy more… ø 5”"
    for text in [*words.split(" "), "Größe,net\xa0mass"]:
        assert decode_by_guess(f"a,{text}\n".encode("cp1252")) == (f"a,{text}\n", "Windows-1252")


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
@pytest.mark.parametrize("name", ["Pièce", "部品"])
def test_a_stray_byte_spoils_no_other_label(read, mark, name):
    content = mark + with_names([name]).encode().rstrip() + b"\xe9"
    with pytest.warns(UserWarning, match="guessed: UTF-8"):
        assert read(content).labels["name"].tolist() == [name] * 11 + [f"{name}é"]
    with pytest.raises(ics.DataError, match="not valid utf-8 at byte"):
        read(content, encoding="utf-8")
