"""A module for each report. parts/ has what they share, and render/ their text and page."""
