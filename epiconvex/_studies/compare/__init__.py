"""Noise laws compared by refitting under each, on days that the fits did not see."""
