"""The instance and the experiment of section 5 of Iiduka's paper."""
