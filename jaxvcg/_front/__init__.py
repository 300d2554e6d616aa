"""The whole front: explore, fill the gaps, choose. NumPy on the host, around batches of solves."""
