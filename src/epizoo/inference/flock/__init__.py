"""From a flock's records to its epidemic, in the three levels of Laroche and Touzeau (2005)."""
