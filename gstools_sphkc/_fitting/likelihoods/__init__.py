"""Exact, Vecchia's and many fields' likelihoods, behind one interface."""
