import pytest

from capexopt.scenario.text import decode

TEXT = 'name = "Énergie – 5 €"\r\n'


@pytest.mark.parametrize(
    ("mark", "encoding", "name"),
    [
        ("", "utf-8", "UTF-8"),
        ("\ufeff", "utf-8", "UTF-8"),
        ("", "utf-16-le", "UTF-16"),
        ("", "utf-16-be", "UTF-16"),
        ("\ufeff", "utf-16-le", "UTF-16"),
        ("\ufeff", "utf-16-be", "UTF-16"),
        ("\ufeff", "utf-32-le", "UTF-32"),
        ("\ufeff", "utf-32-be", "UTF-32"),
        ("", "cp1252", "cp1252"),
    ],
)
def test_text_and_encoding_are_recovered(mark, encoding, name):
    assert decode((mark + TEXT).encode(encoding)) == (TEXT, name)


def test_damaged_text_is_still_read():
    assert decode(b"") == ("", "UTF-8")
    assert decode("éé".encode() + b"\xff") == ("éé\ufffd", "UTF-8")
    assert decode(b"a\x81b") == ("a\ufffdb", "cp1252")
    assert decode("ab".encode("utf-16")[:-1]) == ("a\ufffd", "UTF-16")


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(100), bytes(range(1, 256))])
def test_binary_data_is_refused(data):
    with pytest.raises(ValueError, match="binary"):
        decode(data)
