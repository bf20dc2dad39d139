"""What every route shares: errors, paging, field types, limits, health and live events."""
