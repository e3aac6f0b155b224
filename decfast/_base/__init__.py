"""What every other layer needs: arrays, statuses, memory, extras and safe writing."""
