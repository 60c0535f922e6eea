"""Models and noise laws, compared on observations that their fits did not see."""
