"""Pseudo-transient continuation: its steps, their control, and when it ends."""
