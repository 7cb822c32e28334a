"""The figures and tables of "Bayesian Detection of a Sinusoidal Signal with Randomly Varying
Frequency", by Liu, Suvorova, Evans, Moran and Melatos. See docs/paper.md."""
