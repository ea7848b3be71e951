import pytest

from epizoo.errors import EpizooWarning, InputError
from epizoo.files.text import decode, read_text

TEXT = "about: Hyytiälä, São Tomé – 5 µg/m³ at 20 °C\nbeta: 2\n"


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be", "cp1252"],
)
def test_usual_encodings_and_line_ends_give_the_same_text(encoding, end):
    assert decode(TEXT.replace("\n", end).encode(encoding), "a") == TEXT


def test_a_stray_byte_does_not_spoil_utf8():
    assert decode(TEXT.encode() + b"Li\xe8ge", "a") == TEXT + "Liège"


def test_another_script_is_detected_with_a_warning():
    text = "Число заболевших овец в стаде по годам наблюдения и по возрасту животных\n" * 3
    with pytest.warns(EpizooWarning, match="guessed"):
        assert decode(text.encode("cp1251"), "a") == text


def test_a_given_encoding_is_used_and_checked():
    assert decode("Łódź".encode("cp1250"), "a", "cp1250") == "Łódź"
    with pytest.raises(InputError, match="unknown encoding"):
        decode(b"x", "a", "klingon")
    with pytest.raises(InputError, match="not valid utf-8 text at byte 1"):
        decode(b"x\xe9", "a", "utf-8")


@pytest.mark.parametrize(
    ("name", "cause"),
    [("absent", "no such file"), ("", "folder"), ("binary", "not a text"), ("long", "limit")],
)
def test_unusable_files_are_named(tmp_path, name, cause):
    (tmp_path / "binary").write_bytes(bytes(range(64)))
    (tmp_path / "long").write_text("x" * 101)
    with pytest.raises(InputError, match=cause) as caught:
        read_text(tmp_path / name, limit=100)
    assert str(tmp_path / name) in str(caught.value)
