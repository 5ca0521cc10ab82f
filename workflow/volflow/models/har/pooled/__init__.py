"""The parts of `har_global`, whose weights are pooled over many assets."""
