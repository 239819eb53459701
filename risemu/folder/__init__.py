"""Run folders. Tables grow a frame at a time, so a folder is readable whenever its run stops."""
