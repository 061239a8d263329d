"""Scores: whatever ranks a waiting list. Judging, the views and `waitmark score` take any of them."""
