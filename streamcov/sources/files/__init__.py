"""Files and frames, however they were saved, as batches. `formats` is the way in."""
