"""Settings, database, broker, and the launcher of the embedded servers."""
