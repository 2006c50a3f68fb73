"""Records to the engine's (x, y), with one stage a file. `stages` lists them in order."""
