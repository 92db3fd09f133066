import re

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from opqueue.readers.kernels.codes import NO_IDS
from opqueue.readers.kernels.dictionary import gather

UUID = "123e4567-e89b-12d3-a456-426614174000"
PIECES = ["/", "/", "/", " ", "?", "7", "120", "v2", "abcdef01", "-", "items", "é", UUID]
ID = rf"/(?:\d+|[0-9a-f]{{16,}}|{UUID})(?![^/])"


def without_ids(request):
    before, path, after = re.match(r"([^/]*)([^ ]*)(.*)", request.partition("?")[0]).groups()
    return before + re.sub(ID, "/0", path) + after


@given(
    st.lists(st.lists(st.sampled_from(PIECES), max_size=14).map("".join), min_size=1, max_size=30)
)
def test_ids_become_zeros_in_short_and_long_requests(requests):
    encoded = [request.encode() for request in requests]
    ends = np.cumsum([len(text) + 1 for text in encoded], dtype=np.int32)
    spans = np.stack([np.append(np.int32(0), ends[:-1]), ends - 1], axis=1)
    data = np.frombuffer(b'"'.join([*encoded, b"/1" * 20]), np.uint8)
    codes, offsets, letters = gather(data, spans, NO_IDS)
    found = [bytes(letters[offsets[code] : offsets[code + 1]]).decode() for code in codes]
    assert found == [without_ids(request) for request in requests]
