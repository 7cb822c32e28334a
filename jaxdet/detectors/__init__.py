"""One file a detector: a record in, a result out."""
