"""Find maximal (Δ, γ)-cliques in streams of time-stamped contacts."""
