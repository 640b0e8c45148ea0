"""What the fuzz tests of files and models draw from."""

import copy

from hypothesis import strategies as st

NUMBERS = st.sampled_from([0, -1, 1, 2, 2**31, -(2**63), 10**400, 0.5, 1e-300, 1e300, 5e-324]) | st.floats()
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | NUMBERS | st.text(max_size=5),
    lambda values: st.lists(values, max_size=3) | st.dictionaries(st.text(max_size=3), values, max_size=3),
    max_leaves=4,
)
_PIECES = st.sampled_from([b'"', b",", b"\n", b"\r", b" ", b"\0", b"\xff", b"{", b"}", b"[", b"]", b"\\", b"#", b"9"])


@st.composite
def changed_bytes(draw, content, least=1):
    """With a few bytes replaced, put in or cut out. The end, where many formats keep an index, is favoured."""
    for _ in range(draw(st.integers(least, 3))):
        start = draw(st.integers(0, len(content)) | st.integers(max(len(content) - 3000, 0), len(content)))
        piece = draw(_PIECES | st.binary(max_size=4))
        stop = start + draw(st.sampled_from([len(piece), len(piece), 0, 1, 9]))
        content = content[:start] + piece + content[stop:]
    return content


@st.composite
def changed_json(draw, document):
    """With one part, at any depth, replaced, doubled or left out."""
    part = whole = [copy.deepcopy(document)]
    key = 0
    while isinstance(part[key], dict | list) and part[key] and draw(st.integers(0, 9)) < 9:
        part = part[key]
        key = draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
    change = draw(st.sampled_from(["number", "number", "any", "double", "drop"]))
    if change == "drop" and part is not whole:
        del part[key]
    elif change == "double" and isinstance(part, list):
        part.insert(key, part[key])
    else:
        part[key] = draw(NUMBERS if change == "number" else JSON_VALUES)
    return whole[0]
