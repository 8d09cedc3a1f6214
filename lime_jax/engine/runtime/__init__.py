"""Where and how the arithmetic runs: compiling, caching, batches and workers."""
