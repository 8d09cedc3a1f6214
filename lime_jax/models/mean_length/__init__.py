"""Total mortality from mean lengths: Gedamke-Hoenig, and Beverton-Holt as its simplest case."""
