"""Files: the command's reader, saved results, and the guards that they share."""
