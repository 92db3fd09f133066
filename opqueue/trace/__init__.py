"""The schema, the Parquet store, time-ordered chunks and units."""
