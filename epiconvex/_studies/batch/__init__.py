"""Many fits of one model: replays, and studies of its accuracy."""
