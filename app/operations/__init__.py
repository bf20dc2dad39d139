"""Running the platform: health, metrics, backup, retention and erasure."""
