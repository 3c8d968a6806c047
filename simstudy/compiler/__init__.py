"""From numpy code to machine code: tracing, differentiating and compiling recursions."""
