"""The simulated experiment of Carvajal, Agüero, Godoy and Katselis (MLSP 2015)."""
