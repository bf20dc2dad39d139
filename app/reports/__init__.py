"""What a period amounts to: wear time, ranges, episode burden and strips worth showing."""
