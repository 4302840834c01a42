"""From a command line to stored rows."""
