"""What programs call: `Memory`, and helpers for pictures."""
