"""Outages far below 1 / draws, by importance sampling and conditioning. See docs/rare-outage.md."""
