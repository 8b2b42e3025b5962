"""The fitted posterior: its distribution, summaries, predictions and saved form."""
