"""`learned`: plain A/B traffic, read with a model of the site's users that other queries teach.

`model` has the model of one query, `estimate` its posterior, and `site` learns its prior.
"""
