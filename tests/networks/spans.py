"""Writes one list of spans in each tracer's JSON."""

from typing import NamedTuple

EPOCH = 1_700_000_000 * 10**6
KINDS = {"internal": 1, "server": 2, "client": 3, "consumer": 5}


class Span(NamedTuple):
    id: str
    parent: str | None
    service: str
    start: int  # µs
    end: int
    kind: str = "server"
    name: str = "op"
    trace: str = "t1"
    failed: bool = False


def otlp(spans):
    def attribute(key, value):
        return {"key": key, "value": {"stringValue": value}}

    def entry(span):
        body = {
            "traceId": span.trace,
            "spanId": span.id,
            "parentSpanId": span.parent or "",
            "name": span.name,
            "kind": KINDS[span.kind],
            "startTimeUnixNano": f"{EPOCH + span.start}000",
            "endTimeUnixNano": f"{EPOCH + span.end}000",
            "attributes": [attribute("service.name", 'a "decoy": {[\\')],
            "events": [{"name": "decoy"}],
            "links": [{"traceId": "other", "spanId": "decoy"}],
            "status": {"code": 2} if span.failed else {},
        }
        return {
            "resource": {"attributes": [attribute("service.name", span.service)]},
            "scopeSpans": [{"scope": {"name": "library"}, "spans": [body]}],
        }

    return {"resourceSpans": [entry(span) for span in spans]}


def jaeger(spans):
    traces = {}
    for span in spans:
        trace = traces.setdefault(span.trace, {"traceID": span.trace, "spans": [], "processes": {}})
        known = {process["serviceName"]: key for key, process in trace["processes"].items()}
        process = known.get(span.service, f"p{len(known) + 1}")
        trace["processes"][process] = {"serviceName": span.service, "tags": []}
        tags = [{"key": "span.kind", "value": span.kind}, {"key": "error", "value": span.failed}]
        links = [("FOLLOWS_FROM", "decoy"), ("CHILD_OF", span.parent)] * bool(span.parent)
        trace["spans"].append(
            {
                "traceID": span.trace,
                "spanID": span.id,
                "operationName": span.name,
                "references": [{"refType": kind, "spanID": to} for kind, to in links],
                "startTime": EPOCH + span.start,
                "duration": span.end - span.start,
                "tags": [*tags, {"key": "size", "value": 1.5}],
                "logs": [{"fields": [{"key": "error", "value": True}]}],
                "processID": process,
                "warnings": None,
            }
        )
    return {"data": list(traces.values()), "errors": None}


def zipkin(spans):
    return [
        {
            "traceId": span.trace,
            "id": span.id,
            **({"parentId": span.parent} if span.parent else {}),
            **({} if span.kind == "internal" else {"kind": span.kind.upper()}),
            "name": span.name,
            "timestamp": EPOCH + span.start,
            "duration": span.end - span.start,
            "localEndpoint": {"serviceName": span.service},
            "remoteEndpoint": {"serviceName": "decoy"},
            "tags": {"traceId": "decoy", "id": "decoy"} | ({"error": ""} if span.failed else {}),
        }
        for span in spans
    ]
