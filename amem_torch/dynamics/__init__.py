"""How units are updated in recall. base.py says what a dynamics is."""
