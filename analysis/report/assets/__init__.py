"""The map page's template, styles and scripts, which `page.py` joins into one file."""
