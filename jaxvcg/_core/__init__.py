"""One start, solved: transformations of F (cone, units, multipliers) around the engine, and derivatives."""
