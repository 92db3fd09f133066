"""Distributed traces: OTLP JSON, Jaeger and Zipkin."""
