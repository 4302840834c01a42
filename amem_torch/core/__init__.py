"""The types that every layer shares: networks, patterns, random streams and components."""
