"""`make figures`: flies every figure that the docs give, and writes docs/results.md."""
