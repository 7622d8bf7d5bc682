"""Fits to single microtubules over time: noisy frames, clicked corners, or tables of events."""
