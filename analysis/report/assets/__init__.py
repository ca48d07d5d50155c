"""The pages' templates and scripts, which `document.py` joins into one file."""
