"""Why a ranker won or lost: plain A/B's lift, split into parts that add up to it."""
