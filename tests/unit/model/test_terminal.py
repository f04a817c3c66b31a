import random
import re

import pytest

from tickd.model.terminal import ColoursOnly


def shown(*pieces):
    screen = ColoursOnly()
    return b"".join(map(screen.feed, pieces)) + screen.finish()


@pytest.mark.parametrize(
    ("output", "expected"),
    [
        ("caf\u00e9\t\u2713\n".encode(), "caf\u00e9\t\u2713\n".encode()),
        (b"\x1b[1;38;5;9mred\x1b[K", b"\x1b[1;38;5;9mred\x1b[0m"),
        (b"a\x1b[2J\x1b[H\x1bc\x1b(0\x1b[?1049h\x1b[>4;2m\x1b[6nb", b"ab"),
        (b"\x1b]0;title\x07a\x1b]52;c;eA==\x1b\\b\x1bP$q\x1b\\", b"ab"),
        (b"\x1b]8;;http://x\x1b\\link\x1b]8;;\x1b\\", b"link"),
        (b"\x1b]0;never ended\nnext", b"\\x1b]0;never ended\nnext"),
        (b"10%\r99%\r\n", b"10%\n99%\n"),
        (b"a\x08\x07\x0e\xc2\x9b2J\x9b\xe9", b"a\\x08\\x07\\x0e\\x9b2J\\x9b\\xe9"),
        (b"\x1b\x1b[K[2J\x1b[3", b"\\x1b[2J\\x1b[3"),
    ],
)
def test_only_text_and_colours_pass_wherever_the_output_is_cut(output, expected):
    cuts = {shown(output[:at], output[at:]) for at in range(len(output) + 1)}
    assert cuts == {expected} == {shown(*(bytes([byte]) for byte in output))}


def test_no_mixture_of_pieces_gets_a_control_through():
    chance = random.Random(1)
    alphabet = [bytes([byte]) for byte in b"\x1b\x1b\x1b[[]P\\(2;mJ \x07\r\n\xc2\x9b"]
    for _ in range(3000):
        pieces = chance.choices(alphabet, k=12)
        text = re.sub("\x1b\\[[0-9;]*m|\n", "", shown(*pieces).decode())
        assert not re.search("[\0-\x1f\x7f-\x9f]", text)
        assert shown(*pieces) == shown(b"".join(pieces))


def test_text_is_not_held_back_for_long():
    screen = ColoursOnly()
    assert screen.feed(b"so far\x1b]") == b"so far"
    assert screen.feed(b"x" * 5000) == b"\\x1b]" + b"x" * 5000
