"""When patterns raise and clear alarms. Live alarms and backtests both decide by this."""
