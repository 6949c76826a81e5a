"""What asv tracks across versions. It uses the public API alone, so that one suite runs on every commit."""
