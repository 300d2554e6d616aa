"""The whole front: explore, fill the gaps, choose. It runs on the host, in NumPy, around batches of solves."""
