"""Whatever is done to an input, it is read with every line counted, or refused in one line."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from opqueue import OpqueueError
from tests.readers.table import test_formats as formats
from tests.readers.table.support import NOON, read
from tests.readers.table.test_tables import SAVED

ENTRY = {"startedDateTime": "2024-05-17T12:00:00Z", "time": 5, "timings": {"blocked": 1}}
SEEDS = {
    "table": [
        *SAVED.values(),
        (
            "date,arrival,wait,service,outcome,slots\n17/05/2024,23:59,0:30,1m,ok,2\n"
            "18/05/2024,1:05 AM,1:00,,hang,1\n"
        ),
        (
            "time,id,event,class\n1,a,arrive,x\n2,a,start,x\n3,a,preempt,x\n4,a,resume,x\n"
            "5,a,depart,x\n"
        ),
        "time,event,station\n1,in,x\n2,start,x\n3,out,x\n4,out,y\n",
        "timestamp,latency\n45429.5006944444,3\n45429.5020833333,4\n",
    ],
    "jmeter": [formats.JTL + formats.sample(0, 50, "a") + formats.sample(0, 20, "a-0")],
    "k6": [
        (
            f"metric_name,timestamp,metric_value,name\nhttp_req_duration,{NOON},2.5,/a\n"
            f"vus,{NOON},1,\n"
        )
    ],
    "har": [json.dumps({"log": {"entries": [ENTRY, ENTRY]}})],
    "mysql": [
        formats.slow("2024-05-17T12:00:01.5Z", "0.25", "DO 'é';") * 2,
        formats.slow("240517 9:00:00", "1", "DO 1;"),
    ],
    "postgresql": ["\n".join(formats.postgresql(style)) for style in ("{m} [{p}] ", "csv", "json")],
    "swf": [
        f"; UnixStartTime: {NOON}\n; TimeZoneString: UTC\n" + formats.job(1, 0, 5, 20, 16, 1) * 2
    ],
    "sacct": ["JobID|Submit|Start|Elapsed|State\n1|2024-05-17T12:00:00|None|00:01:00|FAILED\n"],
    "pt-tcp-model": [f"3 {NOON}.000100 {NOON}.000350 0.000250 203.0.113.9:41000\n"],
}
NOISE = [
    *'\n\t ,;|:."-\\{}[]#09eé９',
    "",
    "9" * 20,
    "1e308",
    "NaN",
    "null",
    "arrival",
    "total",
    "\r",
    "\0",
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.sampled_from([0, 0, 1, 4, 30, 999]), st.sampled_from(NOISE)),
    max_size=4,
)


@pytest.mark.parametrize("format", SEEDS)
@settings(max_examples=40)
@given(data=st.data(), edits=EDITS, forced=st.booleans())
def test_only_our_errors_are_raised(tmp_path, format, data, edits, forced):
    text = data.draw(st.sampled_from(SEEDS[format]))
    for place, removed, added in edits:
        at = int(place * len(text))
        text = text[:at] + added + text[at + removed :]
    try:
        result = read(tmp_path, text, format=format if forced else None, tz="Europe/Oslo")
    except OpqueueError as error:
        assert "\n" not in str(error)
        return
    lines, requests, skipped, rejected = result.counts
    assert requests == len(result.trace)
    assert "events" in result.meta.reading or lines == requests + skipped + rejected
