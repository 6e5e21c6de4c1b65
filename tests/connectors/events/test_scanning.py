"""The compiled scanner compares eight bytes at a time, and must still see every one."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nasa_connectors.events.scanning import scan

# Long common starts and ends, so that cells differ in any one of their words.
CELLS = st.builds(
    lambda before, byte, after: b"a" * before + byte + b"a" * after,
    st.integers(0, 17),
    st.sampled_from([b"", b"b", b"\0", b"\xff"]),
    st.sampled_from([0, 1, 8]),
)


@settings(deadline=None)
@given(st.lists(st.tuples(CELLS, CELLS, st.integers(-9, 18)), min_size=1, max_size=40))
def test_cells_come_back_and_a_changed_piece_does_not_fit(rows):
    piece = b",a key of 19 bytes:"
    texts = [
        left + (piece if at < 0 else piece[:at] + b";" + piece[at + 1 :]) + right
        for left, right, at in rows
    ]
    ends = np.cumsum([len(text) for text in texts])
    starts = np.append(0, ends[:-1])
    fits, cells, codes = scan(b"".join(texts), starts, ends, [b"", piece, b""], b",", "\\")
    assert fits.tolist() == [at < 0 for _, _, at in rows]
    for j in range(2):
        expected, distinct = [row[j] for row in rows if row[2] < 0], cells[j].split(b"\n")
        assert [distinct[code] for code in codes[j]] == expected
        assert len(set(distinct)) == len(distinct)
