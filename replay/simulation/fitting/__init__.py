"""Users fitted to a log: a click model, a value model and their misfit. See docs/forecast.md."""
