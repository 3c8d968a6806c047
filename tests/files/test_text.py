import codecs

import pytest

from simstudy import InputError
from simstudy.files.text import read_text

TEXT = 'title = "Größe € – café"\nn = [100]\n'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "a.txt").write_bytes(content)
        return read_text(tmp_path / "a.txt", **options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_every_unicode_form_gives_the_same_text(read, caplog, encoding, end, mark):
    assert read((mark + TEXT.replace("\n", end)).encode(encoding)) == TEXT
    assert not caplog.text


def test_a_code_page_is_assumed_aloud(read, caplog):
    assert read(TEXT.encode("cp1252")) == TEXT
    assert "line 1 is not UTF-8" in caplog.text


def test_a_stray_byte_spoils_no_other_letter(read):
    assert read("Größe ".encode() + b"caf\xe9") == "Größe café"


def test_a_named_encoding_is_used_unless_the_file_is_marked(read):
    assert read("цена".encode("cp1251"), encoding="cp1251") == "цена"
    assert read("цена".encode("utf-8-sig"), encoding="cp1251") == "цена"


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (b"x" * 11, {"limit": 10}, "larger than the limit"),
        (b"%PDF-1.7", {}, "a PDF document"),
        (b"\xd0\xcf\x11\xe0\xa1", {}, "save it as .xlsx"),
        (b"abcdefgh\0ijklmnop", {}, "zero bytes"),
        (codecs.BOM_UTF8 + b"a\n\xff", {}, "line 2 is not valid utf-8"),
        (b"a", {"encoding": "klingon"}, "unknown encoding"),
    ],
)
def test_what_cannot_be_read_says_why(read, content, options, cause):
    with pytest.raises(InputError, match=cause):
        read(content, **options)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_text(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="a folder"):
        read_text(tmp_path)
