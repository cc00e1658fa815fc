"""The default optimizer: a portfolio of methods over one archive of simulations."""
