"""One `Document` behind every report, and its renderers for text, HTML and JSON."""
