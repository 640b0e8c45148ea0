"""Damage for the property tests."""

_PIECES = [
    b'"',
    b",",
    b"\n",
    b"\r",
    b"\t",
    b" ",
    b"\0",
    b"\xff",
    b"\xc2\xa0",
    b"{",
    b"}",
    b"[",
    b"]",
    b"\\",
    b"#",
    b"'",
]
_PIECES += [b";", b"|", b"-", b"+", b".", b"e9", b"0x", b"NaN", b"inf", b"null", b"\nnull\n", b"\n```\n", b"9" * 400]


def garbled(content, rng):
    """With one to three pieces put in, changed, cut out or doubled."""
    for _ in range(rng.randint(1, 3)):
        start = rng.randint(0, len(content))
        stop = start + rng.choice([0, 0, 1, 1, 5])
        piece = rng.choice([b"", rng.randbytes(1), rng.choice(_PIECES), rng.choice(_PIECES), content[start:stop] * 2])
        content = content[:start] + piece + content[stop:]
    return content
