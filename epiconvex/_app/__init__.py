"""The local web page. It uses the public API alone, and runs no uploaded code."""
