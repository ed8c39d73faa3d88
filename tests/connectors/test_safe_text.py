import unicodedata

from connectors.safe_text import printable

DIRECTION_CHANGING = {"LRE", "RLE", "LRO", "RLO", "PDF", "LRI", "RLI", "FSI", "PDI"}


def test_every_control_and_direction_changing_character_is_escaped():
    characters = [chr(code) for code in range(0x10000)]
    unsafe = [
        one
        for one in characters
        if unicodedata.category(one) in ("Cc", "Cs", "Zl", "Zp")
        or unicodedata.bidirectional(one) in DIRECTION_CHANGING
    ]
    assert [one for one in unsafe if printable(one) == one] == ["\t", "\n"]
    assert printable("a\x1b[2Jb\u202ec\u200f") == r"a\u001b[2Jb\u202ec\u200f"


def test_ordinary_text_of_any_script_stays():
    text = "zürich 数据库 قاعدة می\u200cخواهم 👩\u200d💻"
    assert printable(text) == text
