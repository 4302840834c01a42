"""Result folders: the rows, their storage and their statistics."""
