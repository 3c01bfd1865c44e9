"""From a study's figures to its answer and its warnings."""
