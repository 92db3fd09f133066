"""Damaged lines: the scanner agrees with the plain parser, and only our own errors escape."""

import contextlib
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import opqueue
from opqueue.readers.detection import format_named
from opqueue.readers.fields.arrays import strings
from opqueue.readers.fields.urls import Classes
from opqueue.readers.format import Options
from opqueue.readers.io.prefixes import PREFIXES
from opqueue.readers.io.text import Head, Text
from opqueue.readers.kernels.codes import NO_IDS, NO_QUERY
from opqueue.readers.lines.keyed import JsonFields
from opqueue.readers.lines.template import SHAPES, Field, Template
from tests.readers.examples import EXAMPLES
from tests.readers.logs import write

SPLINTERS = [
    *' "\\,:/?[]{}=\t-.09aeé',
    ", ",
    " : ",
    '" "',
    '\\"',
    "\\u00",
    "null",
    "9" * 20,
    '":{"',
]
EDITS = st.lists(
    st.tuples(st.integers(0, 400), st.integers(0, 3), st.sampled_from(["", *SPLINTERS])), max_size=3
)


def damaged(line, edits):
    for at, dropped, added in edits:
        at %= len(line) + 1
        line = line[:at] + added + line[at + dropped :]
    return line


def layout_of(example):
    declared = format_named(example.format).read.__self__
    return declared._choose(Head("", b"", f"{example.header}{example.line}\n", True), Options())[1]


def assert_parsers_agree(splitter, lines):
    plain, fast = (splitter.split(Text.of(lines), fast) for fast in (False, True))
    assert fast.fits.tolist() == plain.fits.tolist()
    for name in splitter.names:
        assert fast.fields[name].to_pylist() == plain.fields[name].to_pylist()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_scanner_agrees_with_the_plain_parser(name):
    splitter, random = layout_of(EXAMPLES[name]).splitter, np.random.default_rng(1)
    edits = zip(
        random.integers(0, 400, 3000),
        random.integers(0, 3, 3000),
        random.choice(SPLINTERS, 3000),
        strict=True,
    )
    lines = [damaged(EXAMPLES[name].line, [next(edits) for _ in range(n % 4)]) for n in range(2000)]
    assert_parsers_agree(splitter, lines)


@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - {"nginx json", "spelled unit"}))
def test_the_scanner_takes_an_ordinary_line_itself(name):
    splitter, text = layout_of(EXAMPLES[name]).splitter, Text.of([EXAMPLES[name].line])
    spans = np.full((len(splitter.names), 1, 2), -1, np.int32)
    keep = np.array([NO_QUERY * (name == "url") for name in splitter.names], np.int64)
    assert splitter.scan(np.frombuffer(text.data, np.uint8), text.starts, spans, keep).all()


@given(
    st.lists(
        st.tuples(st.sampled_from(sorted(SHAPES.values())), st.sampled_from(["", *SPLINTERS])),
        min_size=1,
        max_size=4,
    ),
    st.lists(
        st.lists(
            st.lists(st.sampled_from(SPLINTERS), max_size=3).map("".join), min_size=4, max_size=4
        ),
        min_size=5,
        max_size=10,
    ),
)
def test_the_scanner_agrees_on_any_template(steps, values):
    parts = [
        part
        for n, (shape, literal) in enumerate(steps)
        for part in (Field(f"f{n}", shape), literal)
    ]
    lines = [
        "".join(value + literal for value, (_, literal) in zip(row, steps, strict=False))
        for row in values
    ]
    assert_parsers_agree(Template(tuple(parts)), lines)


KEYS = st.sampled_from(["a", "b", "a.b", "é"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text('a"\\é', max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=6,
)


@given(st.lists(st.dictionaries(KEYS, VALUES), min_size=1, max_size=4))
def test_the_scanner_agrees_on_any_json(objects):
    lines = [
        json.dumps(value, ensure_ascii=escaped) for value in objects for escaped in (True, False)
    ]
    assert_parsers_agree(JsonFields((("x", "a"), ("y", "a.b"), ("z", "b.é"))), lines)


@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [
                    *"//// ?#;.-7az",
                    "0123456789abcdef",
                    "GET ",
                    "http://",
                    "123e4567-e89b-12d3-a456-426614174000",
                ]
            ),
            max_size=9,
        ).map("".join),
        min_size=9,
    )
)
def test_what_the_scanner_drops_from_a_url_changes_no_class(requests):
    shortened = (
        Template.of("{url:rest}").split(Text.of(requests), True, {"url": NO_IDS}).fields["url"]
    )
    ours, plain = (Classes(()).named(texts, urls=True) for texts in (shortened, strings(requests)))
    assert ours.to_pylist() == plain.to_pylist()


@given(st.lists(st.text('a"\\/&<\té\n', max_size=6), min_size=1, max_size=3), EDITS)
def test_the_scanner_agrees_on_dockers_lines(messages, edits):
    docker = next(prefix for prefix in PREFIXES if prefix.escapes)
    lines = [
        json.dumps({"log": m + "\n"}, separators=",:").replace("&", "\\u0026") for m in messages
    ]
    text = Text.of([damaged(lines[0], edits), *lines[1:]])
    assert docker.unwrap(text, fast=True) == docker.unwrap(text)


@settings(max_examples=120)
@given(
    st.sampled_from(list(EXAMPLES.values())),
    st.lists(EDITS, min_size=1, max_size=6),
    st.booleans(),
    st.booleans(),
)
def test_damaged_logs_raise_only_our_errors_and_lose_no_line(
    tmp_path, example, edits, named, ended
):
    text = example.header + "\n".join(damaged(example.line, edit) for edit in edits) + "\n" * ended
    with contextlib.suppress(opqueue.OpqueueError):
        trace = opqueue.read(
            write(tmp_path / "a", text), format=example.format if named else None, tz="America/Lima"
        )
        assert len(trace) + trace.meta.total("skipped") + trace.meta.total("rejected") == len(
            text.splitlines()
        )


DIRECTIVES = [
    "$msec",
    "$time_local",
    "$request_time",
    "$upstream_response_time",
    "$request",
    "$uri",
    "${",
    "%t",
    "%D",
    "%{end:msec}t",
    "%{usec_frac}t",
    "%{%T}t",
    "%(t)s",
    "%r",
    "%",
    "log_format x ",
    "'",
]


@given(st.lists(st.sampled_from(DIRECTIVES + SPLINTERS), max_size=7).map("".join))
def test_any_pasted_format_raises_only_our_errors(tmp_path, log_format):
    with contextlib.suppress(opqueue.OpqueueError):
        trace = opqueue.read(write(tmp_path / "a", "1760000407.650 0.420\n"), log_format=log_format)
        assert len(trace) == 1


@given(
    st.sampled_from(
        [
            b"",
            b"\x1f\x8b\x08",
            b"BZh91AY&SY",
            b"\xfd7zXZ\0",
            b"\x28\xb5\x2f\xfd",
            b"\xff\xfe",
            b"PAR1",
        ]
    ),
    st.binary(max_size=60),
)
def test_any_bytes_raise_only_our_errors(tmp_path, magic, rest):
    with pytest.raises(opqueue.OpqueueError):
        opqueue.read(write(tmp_path / "a", magic + rest))
