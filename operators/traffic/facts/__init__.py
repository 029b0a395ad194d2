"""What the measurements say by themselves: a link is dead, full or lossy. No estimator can mute these."""
