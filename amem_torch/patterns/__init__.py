"""The sources of patterns that `patterns=` chooses from, and pictures of patterns."""
