"""Files to tidy ticks, bars and daily rows."""
