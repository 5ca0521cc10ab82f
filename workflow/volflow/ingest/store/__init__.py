"""Step 5: tidy rows to Parquet parts, so that a file is parsed once."""
