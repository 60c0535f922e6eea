"""Each kind of fit, with its data, its built-in signals, its table and its plot."""
