import pytest

from capexopt.tables.encodings import decode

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
    assert decode((mark + TEXT).encode(encoding))[:2] == (TEXT, name)


def test_damaged_text_is_still_read():
    assert decode(b"")[:2] == ("", "UTF-8")
    assert decode("éé".encode() + b"\xff")[:2] == ("éé\ufffd", "UTF-8")
    assert decode(b"a\x81b")[:2] == ("a\ufffdb", "cp1252")
    assert decode("ab".encode("utf-16")[:-1])[:2] == ("a\ufffd", "UTF-16")


@pytest.mark.parametrize("data", [b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", bytes(100), bytes(range(1, 256))])
def test_binary_data_is_refused(data):
    with pytest.raises(ValueError, match="binary"):
        decode(data)


@pytest.mark.parametrize(
    ("words", "page"),
    [
        ("Низкий", "cp1251"),
        ("Мощность Владелец ООО Ветер", "koi8-r"),
        ("Ισχύς Ιδιοκτήτης ΔΕΗ Ανανεώσιμες", "cp1253"),
        ("装机容量 业主 华能集团 大唐", "gb18030"),
        ("発電所 事業者 東京電力 出力", "cp932"),
        ("有限会社ソーラー 株式会社電源開発 表示 能力", "cp932"),
        ("台灣電力股份有限公司 裝置容量 許可 功率", "big5hkscs"),
        ("발전소 한국전력 설비용량", "cp949"),
        ("Właściciel Elektrownia Bełchatów Żarnowiec Łódź", "cp1250"),
        ("ČEZ Dětmarovice Počerady Mělník", "cp1250"),
        ("Güneş Enerji Üretim Şirketi Işıklar Doğan", "cp1254"),
        ("Mølle Ørsted Énergie Müller", "cp1252"),
        ("Eólica São João Geração España", "cp1252"),
        ("Société d’électricité Côte-d’Or – 5 €", "cp1252"),
        ("Vindkraft Åsele Väst Jönköping", "cp1252"),
    ],
)
def test_a_code_page_is_guessed_and_said_to_be_a_guess(words, page):
    text = f"name,rate\n{words},0.05\n"
    assert decode(text.encode(page)) == (text, page, True)


def test_a_name_that_is_expected_settles_the_code_page():
    assert decode("Moc,Łask\n".encode("cp1250"), expected=["Łask"]).text == "Moc,Łask\n"
    assert decode("Χαμηλό".encode("cp1253"), expected=["Χαμηλό"]).encoding == "cp1253"


def test_an_encoding_that_is_given_is_obeyed_strictly():
    assert decode("Χαμηλό".encode("cp1253"), "cp1253") == ("Χαμηλό", "cp1253", False)
    with pytest.raises(UnicodeError):
        decode(b"\xff", "utf-8")


def test_english_with_stray_punctuation_stays_western():
    text = "Site,Owner\n" + "".join(f"DM\xa0{k},O’Neill\xa0– £{k} “Wind” Café\n" for k in range(50))
    assert decode(text.encode("cp1252")) == (text, "cp1252", True)
