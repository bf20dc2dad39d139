"""Running the platform: health, metrics and backup."""
