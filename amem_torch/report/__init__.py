"""Views of a result folder: plots, the dashboard and tables. They read only the rows."""
