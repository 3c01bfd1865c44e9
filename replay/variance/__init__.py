"""The regressor that predicts the variance of an item's values from its features."""
