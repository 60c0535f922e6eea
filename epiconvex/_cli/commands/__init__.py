"""Each command's options and help. These modules import nothing heavy."""
