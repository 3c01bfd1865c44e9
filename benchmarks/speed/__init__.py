"""Speed and memory, as ratios of two things that are measured in turn."""
