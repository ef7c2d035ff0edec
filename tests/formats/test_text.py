"""The decoding layer: files as people save them give the clean file's text."""

import gzip

import pytest
from needs import FIXTURES

from relaxgen.errors import InputError, LimitError
from relaxgen.formats.problems.registry import read_model
from relaxgen.formats.text.source import Source, decode, read_source
from relaxgen.support.limits import override_limits

TEXT = "# Größe – 5 €\nvariables x\nminimize x^2\n"
ENCODINGS = ["utf-8", "utf-8-sig", "cp1252"] + [
    f"utf-{n}{end}" for n in (16, 32) for end in ("", "-le", "-be")
]


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_line_ends_and_gzip(tmp_path, encoding, newline, pack):
    path = tmp_path / "mon problème.pop"
    path.write_bytes(pack(TEXT.replace("\n", newline).encode(encoding)))
    assert read_source(path).text == TEXT


@pytest.mark.parametrize("text", ["x²−x⁴·x³≥≤\n", "A†·B†≥0\n", "# é\n", "(−x)|x≤x²^x²·x·[x]·(x+y)≤x≤" * 300])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-32-be"])
def test_formulas_are_not_taken_for_garbled_prose(text, encoding):
    assert decode(f"minimize {text}".encode(encoding)) == f"minimize {text}"


@pytest.mark.parametrize(
    ("comment", "encoding"), [("変数、これは。", "cp932"), ("变量", "gbk"), ("Цена", "cp1251")]
)
@pytest.mark.parametrize("padding", ["", " "])
def test_a_comment_in_another_code_page_is_harmless(comment, encoding, padding):
    text = Source("p", decode(f"# {comment}{padding}\nvariables x\n".encode(encoding))).text
    assert text.split("\n")[1:] == ["variables x", ""]


def test_unusual_spaces_and_split_accents():
    assert Source("p", "a\xa0b\u202fc\u200bd e\u0301\x1a").text == "a b cd é"


def test_places_count_from_one():
    place = Source("p", "ab\r\ncde\n").place(4)
    assert (str(place), place.text) == ("p:2:2", "cde")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"\x7fELF\x02\x01\x01\x00\xff", "binary"),
        (b"PK\x03\x04....", "zip archive"),
        (gzip.compress(TEXT.encode(), mtime=0)[:-9], "cut short"),
        (TEXT.encode("utf-16")[:-1], "damaged"),
        (b" \n\n", "empty"),
    ],
)
def test_what_is_not_text_is_refused(tmp_path, data, cause):
    (tmp_path / "p.pop").write_bytes(data)
    with pytest.raises(InputError, match=f"p.pop: .*{cause}"):
        read_model(tmp_path / "p.pop")


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "none.pop", tmp_path):
        with pytest.raises(InputError, match="cannot read"):
            read_source(path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_size_limit_counts_unpacked_bytes(tmp_path, pack):
    (tmp_path / "p").write_bytes(pack(b" " * 100_000))
    with override_limits(file_bytes=10_000), pytest.raises(LimitError, match="100,000 bytes"):
        read_source(tmp_path / "p")
    with override_limits(file_bytes=100_000):
        assert len(read_source(tmp_path / "p").text) == 100_000


def test_format_by_suffix_or_by_name(tmp_path):
    data = (FIXTURES / "problems/tank.gms").read_bytes()
    (tmp_path / "TANK.GMS.GZ").write_bytes(gzip.compress(data))
    (tmp_path / "tank.txt").write_bytes(data)
    assert read_model(tmp_path / "TANK.GMS.GZ").alphabet.names[1:] == ["x", "Y"]
    assert read_model(tmp_path / "tank.txt", "gams").alphabet.names[1:] == ["x", "Y"]
    with pytest.raises(InputError, match="--from"):
        read_model(tmp_path / "tank.txt")
    with pytest.raises(InputError, match="there is no format 'os'"):
        read_model(tmp_path / "tank.txt", "os")
