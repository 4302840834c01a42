"""Patterns from pictures, tables and arrays."""
